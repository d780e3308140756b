export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export interface StoredFile {
  name: string;
  bytes: number;
  modifiedAtMs: number;
}

export interface S3Options {
  /** The URL of an S3-compatible service. Without it, the service is Amazon's. */
  s3Endpoint?: string | undefined;
  /** Without them, the AWS SDK looks in its usual places. */
  s3Credentials?: { accessKeyId: string; secretAccessKey: string } | undefined;
  /** How long a connection may be silent before its request is tried again. */
  s3SilenceMs?: number | undefined;
}

/**
 * Folders of files, one level deep. A file appears whole or not at all, and each change is durable when its call
 * resolves. A folder exists by having files. Callers pass only names that are single path segments.
 */
export interface Place {
  /** It may also name things that hold no files. */
  folders(): Promise<string[]>;
  list(folder: string): Promise<StoredFile[]>;
  /** Fewer bytes at the end of the file, and nothing if there is no such file. */
  read(
    folder: string,
    file: string,
    offset: number,
    length: number,
    signal?: AbortSignal,
  ): Promise<Buffer | undefined>;
  /** Makes or replaces a file. It may keep a chunk after asking for the next. */
  write(folder: string, file: string, chunks: Chunks, signal?: AbortSignal): Promise<void>;
  /** Makes a small file unless it exists, and says whether it did. */
  create(folder: string, file: string, bytes: Uint8Array): Promise<boolean>;
  /** A file that is not there is no error. */
  remove(folder: string, file: string): Promise<void>;
  /** Discards unfinished writes of the chosen files. */
  sweep(folder: string, isChosen: (file: string) => boolean): Promise<void>;
  close(): void;
}
