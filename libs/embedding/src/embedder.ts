import { type Call, LIMITS, overload, Status } from '@nearcast/platform';
import { type Backend, failure } from './backend';
import { batchesOf } from './batches';
import { Endpoint } from './endpoint';
import { LocalModel } from './local-model';
import type { EmbedderOptions, LocalFolders } from './options';
import { Slots } from './slots';

/** Some models embed a question otherwise than what answers it. */
export type Purpose = 'query' | 'document';

/** For each purpose, so that a bulk load cannot shut out searches. */
export const MAX_PENDING_TEXTS = 65_536;

/** Embeds any number of texts with one model, all or none. Every error is a StatusError that is fit for a client. */
export class Embedder {
  readonly name: string;
  readonly model: string;
  private readonly backend: Backend;
  private readonly slots: Slots;
  private readonly pending: Record<Purpose, number> = { query: 0, document: 0 };

  constructor(
    private readonly options: EmbedderOptions,
    folders: LocalFolders = {},
  ) {
    const { name, model, url } = options;
    this.name = name;
    this.model = model;
    this.backend = url === undefined ? new LocalModel(options, folders) : new Endpoint(url, options);
    this.slots = new Slots(this.backend.concurrency);
  }

  get isLocal(): boolean {
    return this.options.url === undefined;
  }

  get retries(): number {
    return this.backend.retries;
  }

  /** One vector for each text. They are finite, not all zeros, and of one length. */
  async embed(texts: readonly string[], purpose: Purpose, call: Call): Promise<Float32Array[]> {
    if (this.pending[purpose] + texts.length > MAX_PENDING_TEXTS) {
      throw overload(`embedder ${JSON.stringify(this.name)} has too many texts waiting`);
    }
    this.pending[purpose] += texts.length;
    try {
      const inputs = texts.map((text) => this.inputOf(text, purpose));
      return await call.within(Infinity, (own) =>
        own.race(this.embedAll(inputs, own)).finally(() => own.cancel()),
      );
    } finally {
      this.pending[purpose] -= texts.length;
    }
  }

  close(): void {
    this.backend.close();
  }

  private inputOf(text: string, purpose: Purpose): string {
    const { queryPrefix = '', documentPrefix = '' } = this.options;
    const { maxCharacters } = this.backend;
    const kept =
      text.length > maxCharacters ? text.slice(0, maxCharacters).replace(/[\ud800-\udbff]$/, '') : text;
    return (purpose === 'query' ? queryPrefix : documentPrefix) + kept;
  }

  /** A call queues no more batches than there are slots, so a search waits for a few of a bulk load's, not for all. */
  private async embedAll(inputs: string[], call: Call): Promise<Float32Array[]> {
    const vectors = new Array<Float32Array>(inputs.length);
    const batches = batchesOf(inputs, this.backend.batchSize);
    let dimension = this.options.dimensions;
    const work = async (): Promise<void> => {
      for (let batch = batches.pop(); batch !== undefined; batch = batches.pop()) {
        const texts = batch.map((position) => inputs[position]!);
        const rows = await this.slots.run(call, () => this.backend.embed(texts, call));
        for (const [at, row] of rows.entries()) {
          this.check(row, (dimension ??= row.length));
          vectors[batch[at]!] = row;
        }
      }
    };
    await Promise.all(Array.from({ length: Math.min(this.backend.concurrency, batches.length) }, work));
    return vectors;
  }

  private check(vector: Float32Array, dimension: number): void {
    let flaw: string | undefined;
    if (vector.length === 0 || vector.length > LIMITS.dimension)
      flaw = `of ${vector.length} values, but a dimension is from 1 to ${LIMITS.dimension}`;
    else if (vector.length !== dimension)
      flaw = `of ${vector.length} values where ${dimension} were expected`;
    else if (!vector.every(Number.isFinite)) flaw = 'with a value that is not a finite float32';
    else if (vector.every((value) => value === 0)) flaw = 'of all zeros';
    if (flaw !== undefined) throw failure(this.name, Status.INTERNAL, `returned a vector ${flaw}`);
  }
}
