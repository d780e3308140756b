import { type FileHandle, open } from 'node:fs/promises';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { FileError } from '../table';
import { openScratch, readAt } from './scratch';

export const HEAD_BYTES = 2 ** 20;
const CHUNK_BYTES = 2 ** 16;
const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);

type Chunks = AsyncIterable<Buffer>;

/** The bytes of a file or a pipe, unzipped if they are gzipped. */
export class Input {
  /** The first HEAD_BYTES or a little more, or all that there are. */
  head: Buffer = Buffer.alloc(0);
  /** How much of `size` the current pass has read. */
  position = 0;
  /** Of what is read, before unzipping; 0 for a pipe. */
  size = 0;
  private isGzipped = false;
  /** Holds all the bytes, so that they can be read again. */
  private file: FileHandle | undefined;
  /** The pass that read the head, until it is taken. */
  private firstPass: Chunks | undefined;
  private readonly opened: FileHandle[] = [];

  private constructor(readonly name: string) {}

  /** `-` is standard input. */
  static async open(path: string): Promise<Input> {
    const input = new Input(path);
    try {
      await input.begin(path === '-' ? process.stdin : await input.openFile(path));
      return input;
    } catch (error) {
      await input.close();
      throw error;
    }
  }

  /** From the start. A pipe allows that once, unless `keep` came first. */
  chunks(): Chunks {
    const chunks = this.firstPass ?? this.unzipped(this.counted(chunksOf(this.file!)));
    this.firstPass = undefined;
    return chunks;
  }

  async keep(): Promise<void> {
    if (this.file === undefined) await this.seekable();
  }

  /** A pipe or a gzipped file is first copied to a temporary file. */
  async seekable(): Promise<FileHandle> {
    if (this.file !== undefined && !this.isGzipped) return this.file;
    const copy = await this.scratch();
    for await (const chunk of this.chunks()) await copy.appendFile(chunk);
    [this.file, this.isGzipped, this.size, this.position] = [copy, false, (await copy.stat()).size, 0];
    return copy;
  }

  /** A temporary file that is closed with the input. */
  async scratch(): Promise<FileHandle> {
    const file = await openScratch();
    this.opened.push(file);
    return file;
  }

  async close(): Promise<void> {
    await Promise.all(this.opened.splice(0).map((file) => file.close()));
  }

  private async openFile(path: string): Promise<Chunks> {
    const file = await open(path).catch((error: unknown) => {
      const { code } = error as NodeJS.ErrnoException;
      throw new FileError(code === 'ENOENT' ? 'there is no such file' : `it cannot be read (${code ?? ''})`);
    });
    this.opened.push(file);
    const stats = await file.stat();
    if (stats.isDirectory()) throw new FileError('it is a folder; import its files one at a time');
    if (!stats.isFile()) return file.createReadStream();
    [this.file, this.size] = [file, stats.size];
    return chunksOf(file);
  }

  private async begin(source: Chunks): Promise<void> {
    const [magic, raw] = await peek(this.counted(source), GZIP_MAGIC.length);
    this.isGzipped = magic.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC);
    [this.head, this.firstPass] = await peek(this.unzipped(raw), HEAD_BYTES);
  }

  private async *counted(chunks: Chunks): Chunks {
    this.position = 0;
    for await (const chunk of chunks) {
      this.position += chunk.length;
      yield chunk;
    }
  }

  private unzipped(chunks: Chunks): Chunks {
    return this.isGzipped ? gunzip(chunks) : chunks;
  }
}

async function* chunksOf(file: FileHandle): Chunks {
  for (let position = 0; ; position += CHUNK_BYTES) {
    const chunk = await readAt(file, position, CHUNK_BYTES);
    if (chunk.length > 0) yield chunk;
    if (chunk.length < CHUNK_BYTES) return;
  }
}

async function* gunzip(chunks: Chunks): Chunks {
  const source = Readable.from(chunks, { objectMode: false });
  try {
    yield* pipeline(source, createGunzip({ chunkSize: CHUNK_BYTES }), () => undefined) as Chunks;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'Z_BUF_ERROR') throw new FileError('the file is cut short: its gzip stream has no end');
    throw code?.startsWith('Z_') ? new FileError(`its gzip stream is damaged (${message})`) : error;
  }
}

/** At least `length` bytes if there are so many, and all the chunks from the start. */
async function peek(chunks: Chunks, length: number): Promise<[Buffer, Chunks]> {
  const rest = chunks[Symbol.asyncIterator]();
  const seen: Buffer[] = [];
  for (let bytes = 0; bytes < length;) {
    const next = await rest.next();
    if (next.done) break;
    seen.push(next.value);
    bytes += next.value.length;
  }
  async function* all(): Chunks {
    yield* seen.splice(0);
    yield* { [Symbol.asyncIterator]: () => rest };
  }
  return [Buffer.concat(seen), all()];
}
