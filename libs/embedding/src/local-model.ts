import { availableParallelism } from 'node:os';
import path from 'node:path';
import { Status, type StatusError } from '@nearcast/platform';
import { type Backend, failure } from './backend';
import { ModelProcess } from './model-process';
import type { EmbedderOptions, LocalFolders } from './options';
import { cacheFolder, findTransformers } from './transformers-package';

/** Loading may include the download. */
const LOAD_TIMEOUT_MS = 600_000;
const DEFAULT_TIMEOUT_MS = 60_000;
/** A model that does not load is not tried again at once, which would cost a process for each call. */
const LOAD_PAUSE_MS = 2000;
/** Searches keep at least half of the cores. */
const DEFAULT_THREADS = Math.min(Math.max(availableParallelism() >> 1, 1), 4);

/** A model that runs in a process of its own. That starts at the first batch, and again after it has died. */
export class LocalModel implements Backend {
  readonly concurrency = 1;
  readonly batchSize: number;
  readonly maxCharacters: number;
  retries = 0;
  private process: ModelProcess | undefined;
  private loadFailure: { error: StatusError; untilMs: number } | undefined;
  private isClosed = false;

  constructor(
    private readonly options: EmbedderOptions,
    private readonly folders: LocalFolders,
  ) {
    this.batchSize = options.batchSize ?? 16;
    // The model cuts a text to its own length, but only after all of it has been tokenized.
    this.maxCharacters = options.maxCharacters ?? 32_768;
  }

  /** One batch at a time. It runs to its end whatever becomes of its call, and so does a download. */
  async embed(texts: string[]): Promise<Float32Array[]> {
    const { name, timeoutMs = DEFAULT_TIMEOUT_MS } = this.options;
    let answer = await (await this.running()).ask(texts, timeoutMs);
    if ('death' in answer && answer.isTimeout !== true) {
      this.retries++;
      answer = await (await this.running()).ask(texts, timeoutMs);
    }
    if ('death' in answer) throw failure(name, Status.UNAVAILABLE, `failed: its process ${answer.death}`);
    if ('problem' in answer) throw failure(name, Status.INTERNAL, `failed: ${answer.problem}`);
    const { values } = answer;
    const dimension = values.length / texts.length;
    return texts.map((_, row) => new Float32Array(values.subarray(row * dimension, (row + 1) * dimension)));
  }

  close(): void {
    this.isClosed = true;
    this.process?.end();
  }

  private async running(): Promise<ModelProcess> {
    if (this.process?.isAlive) return this.process;
    const { name, model, pooling = 'mean', threads = DEFAULT_THREADS } = this.options;
    if (this.isClosed) throw failure(name, Status.UNAVAILABLE, 'is shutting down');
    if (this.loadFailure && Date.now() < this.loadFailure.untilMs) throw this.loadFailure.error;
    const transformers = findTransformers(name, this.folders.transformersFolder);
    const modelFolder = path.resolve(this.folders.modelFolder ?? cacheFolder('models'));

    const started = (this.process = new ModelProcess());
    const answer = await started.ask({ transformers, model, modelFolder, pooling, threads }, LOAD_TIMEOUT_MS);
    if ('values' in answer) return started;
    started.end();
    const cause = 'death' in answer ? `its process ${answer.death}` : answer.problem;
    const problem = `cannot load ${model} from ${modelFolder} or download it from Hugging Face: ${cause}`;
    this.loadFailure = {
      error: failure(name, Status.UNAVAILABLE, problem),
      untilMs: Date.now() + LOAD_PAUSE_MS,
    };
    throw this.loadFailure.error;
  }
}
