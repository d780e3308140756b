export { Embedder, type Purpose } from './embedder';
export { LocalModel } from './local-model';
export { type EmbedderOptions, type EmbeddingOptions, LOCAL_EMBEDDER, type LocalFolders } from './options';
export { findTransformers, TRANSFORMERS } from './transformers-package';
