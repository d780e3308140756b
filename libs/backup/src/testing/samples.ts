import { createHash } from 'node:crypto';
import type { Archive } from '../archive';
import { BackupError } from '../errors';
import type { Chunks } from '../places/place';

/** Bytes that do not compress, and depend on the seed alone. */
export function noise(bytes: number, seed = 0): Buffer {
  return createHash('shake128', { outputLength: bytes }).update(String(seed)).digest();
}

/** Jest compares buffers byte by byte, which is slow. */
export function digests(records: Uint8Array[]): string[] {
  return records.map((record) => `${record.length} ${createHash('sha1').update(record).digest('hex')}`);
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Makes a whole backup, and gives its id. */
export async function store(
  archive: Archive,
  name: string,
  files: Record<string, Chunks>,
  createdAtMs = 1000,
) {
  const writer = await archive.begin(name);
  await Promise.all(Object.entries(files).map(([file, records]) => writer.write(file, records)));
  await writer.commit({ createdAtMs, summary: Buffer.from(`summary of ${name}`) });
  return writer.id;
}

/** The fault and the message of a call that must fail. */
export async function failureOf(call: Promise<unknown>): Promise<string> {
  try {
    await call;
  } catch (error) {
    if (error instanceof BackupError) return `[${error.fault}] ${error.message}`;
    throw error;
  }
  throw new Error('the call did not fail');
}
