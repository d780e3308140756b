import type { Embedder, Purpose } from '@nearcast/embedding';
import {
  type Call,
  Distribution,
  exposeCounter,
  exposeHistogram,
  type Runtime,
  type Series,
  Status,
  toStatusError,
} from '@nearcast/platform';

const BOUNDS_SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60];

interface Tally {
  /** By the name of the status that they ended with. */
  calls: Map<string, number>;
  texts: number;
  seconds: Distribution;
}

export class EmbeddingMetrics {
  private readonly tallies = new Map<Embedder, Tally>();

  constructor(metrics: Runtime['metrics'], embedders: Iterable<Embedder>) {
    for (const embedder of embedders) {
      this.tallies.set(embedder, {
        calls: new Map([['OK', 0]]),
        texts: 0,
        seconds: new Distribution(BOUNDS_SECONDS),
      });
    }
    const each = <Value>(read: (tally: Tally, embedder: Embedder) => Value): Series<Value>[] =>
      Array.from(this.tallies, ([embedder, tally]) => [{ embedder: embedder.name }, read(tally, embedder)]);
    exposeCounter(
      metrics,
      'nearcast_embedding_calls_total',
      'Calls that needed an embedder, by outcome',
      () =>
        each(({ calls }) => calls).flatMap(([labels, calls]) =>
          Array.from(calls, ([code, count]): Series => [{ ...labels, code }, count]),
        ),
    );
    exposeCounter(metrics, 'nearcast_embedding_texts_total', 'Texts that were embedded', () =>
      each(({ texts }) => texts),
    );
    exposeCounter(
      metrics,
      'nearcast_embedding_retries_total',
      'Batches that were sent to an embedder again',
      () => each((_, { retries }) => retries),
    );
    exposeHistogram(
      metrics,
      'nearcast_embedding_duration_seconds',
      'The time that calls waited for an embedder',
      () => each(({ seconds }) => seconds),
    );
  }

  /** `Embedder.embed`, measured. */
  async embed(embedder: Embedder, texts: string[], purpose: Purpose, call: Call): Promise<Float32Array[]> {
    const tally = this.tallies.get(embedder)!;
    const startMs = performance.now();
    let code = 'OK';
    try {
      const vectors = await embedder.embed(texts, purpose, call);
      tally.texts += texts.length;
      return vectors;
    } catch (error) {
      code = Status[toStatusError(error).code];
      throw error;
    } finally {
      tally.calls.set(code, (tally.calls.get(code) ?? 0) + 1);
      tally.seconds.observe((performance.now() - startMs) / 1000);
    }
  }
}
