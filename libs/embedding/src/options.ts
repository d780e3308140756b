/** One named embedder. With a `url` it is an OpenAI-compatible endpoint, and without one a local model. */
export interface EmbedderOptions {
  name: string;
  model: string;
  queryPrefix?: string | undefined;
  documentPrefix?: string | undefined;
  /** A longer text is cut. */
  maxCharacters?: number | undefined;
  /** Texts in one request. */
  batchSize?: number | undefined;
  /** For one request. */
  timeoutMs?: number | undefined;

  url?: string | undefined;
  key?: string | undefined;
  /** Asks the endpoint for shortened vectors. */
  dimensions?: number | undefined;
  /** Requests in flight. */
  concurrency?: number | undefined;

  pooling?: 'mean' | 'cls' | 'last_token' | undefined;
  threads?: number | undefined;
}

export interface LocalFolders {
  /** Where local models are kept, and downloaded to. */
  modelFolder?: string | undefined;
  /** The folder whose `node_modules` has the package that runs them. */
  transformersFolder?: string | undefined;
}

export interface EmbeddingOptions extends LocalFolders {
  /** One named `local` replaces `LOCAL_EMBEDDER`. */
  embedders?: EmbedderOptions[] | undefined;
  defaultEmbedder?: string | undefined;
}

/** Every server has it. */
export const LOCAL_EMBEDDER: EmbedderOptions = { name: 'local', model: 'Xenova/all-MiniLM-L6-v2' };
