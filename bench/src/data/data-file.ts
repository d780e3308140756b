import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { BenchError, messageOf } from './data-set';

const GZIP_MAGIC = Buffer.of(0x1f, 0x8b, 0x08);

/** The first of the names that is in the folder, as it is or with `.gz`. */
export function findDataFile(folder: string, ...names: string[]): string | undefined {
  return names
    .flatMap((name) => [join(folder, name), join(folder, `${name}.gz`)])
    .find((file) => existsSync(file));
}

/** Goes by the content, not the name: browsers unpack a download and keep its `.gz`. */
export function readDataFile(file: string): Buffer {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    throw new BenchError(`${file} cannot be read: ${messageOf(error)}`);
  }
  if (bytes.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC)) {
    try {
      bytes = gunzipSync(bytes);
    } catch (error) {
      throw new BenchError(
        `${file} is a damaged or truncated gzip file (${messageOf(error)}). Fetch it again.`,
      );
    }
  }
  if (bytes.length === 0) throw new BenchError(`${file} is empty.`);
  return bytes;
}
