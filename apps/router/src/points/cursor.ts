/** A cursor is base64url of: a version byte, a checksum that ties it to its collection, the last id returned. */
import { createHash } from 'node:crypto';
import { quote, Refusal } from '../validation/refusal';

const VERSION = 1;
const CHECKSUM_BYTES = 6;

export function encodeCursor(collection: string, lastId: string): string {
  const checksum = createHash('sha256')
    .update(`${collection}\0${lastId}`)
    .digest()
    .subarray(0, CHECKSUM_BYTES);
  return Buffer.concat([Buffer.of(VERSION), checksum, Buffer.from(lastId)]).toString('base64url');
}

/** The id that the page starts after; empty for the first page. */
export function decodeCursor(collection: string, cursor: string): string {
  if (cursor === '') return '';
  const lastId = Buffer.from(cursor, 'base64url').toString('utf8', 1 + CHECKSUM_BYTES);
  if (encodeCursor(collection, lastId) === cursor) return lastId;
  throw new Refusal(`cursor ${quote(cursor)} is not a next_cursor of collection ${quote(collection)}`);
}
