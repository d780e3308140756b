import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { BenchError, messageOf } from './data-set';
import { installPackage } from './npm-package';

const PACKAGE = '@huggingface/transformers';
const VERSION = '4.3.2';
const MODEL = 'Xenova/all-MiniLM-L6-v2';

export interface Embedder {
  dimension: number;
  /** The vectors of the texts, one after the other. */
  embed(texts: string[]): Promise<Float32Array>;
}

type Extractor = (texts: string[], options: object) => Promise<{ data: Float32Array }>;

interface Transformers {
  pipeline(task: 'feature-extraction', model: string, options: object): Promise<Extractor>;
}

/** all-MiniLM-L6-v2 on one thread. The first call of `embed` installs the runtime and the model into `folder`. */
export function miniLm(folder: string): Embedder {
  let extractor: Promise<Extractor> | undefined;
  return {
    dimension: 384,
    async embed(texts) {
      const extract = await (extractor ??= loadModel(folder));
      return (await extract(texts, { pooling: 'mean', normalize: true })).data;
    },
  };
}

async function loadModel(folder: string): Promise<Extractor> {
  const isInstalled = existsSync(join(folder, 'node_modules', PACKAGE, 'package.json'));
  if (!isInstalled && !installPackage(folder, PACKAGE, VERSION, 'over 400 MB')) {
    throw new BenchError(`npm could not install ${PACKAGE} into ${folder}.`);
  }
  const transformers = createRequire(join(folder, 'package.json'))(PACKAGE) as Transformers;
  try {
    return await transformers.pipeline('feature-extraction', MODEL, {
      dtype: 'fp32',
      cache_dir: join(folder, 'models'),
      session_options: { intraOpNumThreads: 1, interOpNumThreads: 1 },
    });
  } catch (error) {
    throw new BenchError(`The model ${MODEL} could not be loaded from Hugging Face: ${messageOf(error)}`);
  }
}
