import { type Call, type Status, StatusError } from '@nearcast/platform';

/** What turns one batch of texts into vectors. */
export interface Backend {
  /** Batches that it takes at once. */
  readonly concurrency: number;
  readonly batchSize: number;
  readonly maxCharacters: number;
  /** Attempts so far that repeated a failed one. */
  readonly retries: number;
  /** In the order of the texts, and otherwise unchecked. Settles only when it has room for another batch. */
  embed(texts: string[], call: Call): Promise<Float32Array[]>;
  close(): void;
}

/** It reaches clients and logs, so `problem` must hold no key and no URL. */
export function failure(embedder: string, code: Status, problem: string, retryDelayMs?: number): StatusError {
  return new StatusError(code, `embedder ${JSON.stringify(embedder)} ${problem}`, { retryDelayMs });
}
