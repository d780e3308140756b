/*
 * A file is a header and frames. Its records, each after its length, form one run of bytes that is cut into frames
 * without regard to where records end, so the work and memory of a frame do not depend on the size of a record.
 */
import { promisify } from 'node:util';
import { brotliCompress, brotliDecompress, constants } from 'node:zlib';
import { crc32c } from '@node-rs/crc32';

export const FORMAT_VERSION = 1;
/** Of every length and checksum. */
export const WORD_BYTES = 4;
/** Before compression. */
export const FRAME_BYTES = 1024 * 1024;
/** Far more than Brotli and the cipher add to bytes that do not compress. */
export const MAX_BODY_BYTES = FRAME_BYTES + 64 * 1024;
export const MAX_RECORD_BYTES = 256 * 1024 * 1024;
export const MAGIC = Buffer.from('NCBK');

/** Vectors hardly compress, so a higher quality would cost much and gain little. */
const BROTLI_QUALITY = 1;

export function word(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(WORD_BYTES);
  bytes.writeUInt32LE(value);
  return bytes;
}

export function fileHeader(fileId: string): Buffer {
  return Buffer.concat([MAGIC, word(FORMAT_VERSION), Buffer.from(fileId, 'hex')]);
}

/** It covers the file's id and the frame's number, so a sound frame in the wrong place fails too. */
export function frameChecksum(header: Buffer, index: number, body: Buffer): number {
  return crc32c(body, crc32c(Buffer.concat([header, word(index), word(body.length)])));
}

/** Like `decompress`, it runs in the thread pool, with an output buffer that one trip there cannot fill. */
export function compress(plain: Buffer): Promise<Buffer> {
  return promisify(brotliCompress)(plain, {
    chunkSize: plain.length + 1024,
    params: { [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY },
  });
}

export function decompress(compressed: Buffer): Promise<Buffer> {
  return promisify(brotliDecompress)(compressed, {
    chunkSize: FRAME_BYTES + 1,
    maxOutputLength: FRAME_BYTES,
  });
}
