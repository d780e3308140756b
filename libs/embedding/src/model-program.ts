/** What the process of a local model runs. */

export interface ModelSetup {
  /** The entry file of the package. */
  transformers: string;
  model: string;
  modelFolder: string;
  pooling: string;
  threads: number;
}

/** The first order is the setup, and each later one a batch. The next is sent only after the answer. */
export type Order = ModelSetup | string[];
/** `values` has the batch's vectors one after the other, and is empty for the setup. */
export type Answer = { values: Float32Array } | { problem: string };

type Extractor = (texts: string[], options: object) => Promise<{ data: Float32Array }>;

interface Transformers {
  env: { localModelPath: string };
  pipeline(task: 'feature-extraction', model: string, options: object): Promise<Extractor>;
}

/**
 * Its text is the whole program, so that no bundle has a file to find. Hence it may use nothing from outside itself,
 * and names no function within, which a compiler might wrap in a helper.
 */
function serveModel(load: (file: string) => Transformers): void {
  let loaded: { extract: Extractor; pooling: string } | undefined;
  process.title = 'nearcast-embedder';
  // A terminal signals the whole group, and the server still has calls to finish. This process ends with its parent.
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => undefined);
  process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
  process.on('message', (order: Order) => {
    void (async (): Promise<Answer> => {
      if (Array.isArray(order)) {
        return { values: (await loaded!.extract(order, { pooling: loaded!.pooling, normalize: true })).data };
      }
      const transformers = load(order.transformers);
      transformers.env.localModelPath = order.modelFolder;
      const extract = await transformers.pipeline('feature-extraction', order.model, {
        dtype: 'fp32',
        cache_dir: order.modelFolder,
        session_options: { intraOpNumThreads: order.threads, interOpNumThreads: 1 },
      });
      loaded = { extract, pooling: order.pooling };
      return { values: new Float32Array() };
    })()
      .catch((error: unknown): Answer => ({
        problem: error instanceof Error ? error.message : String(error),
      }))
      .then((answer) => process.send!(answer));
  });
}

export const MODEL_PROGRAM = `(${serveModel.toString()})(require)`;
