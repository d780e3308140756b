/**
 * A cursor is base64url of: a version byte, a checksum that ties it to its listing, the length of the key, and
 * the key and the name of the last item returned.
 */
import { createHash } from 'node:crypto';
import { NO_BYTES } from '@nearcast/proto';
import { quote, Refusal } from '../validation/refusal';
import type { Position } from './merge-pages';

const VERSION = 1;
const CHECKSUM_BYTES = 6;
const BODY_START = 1 + CHECKSUM_BYTES;
const LENGTH_BYTES = 4;

/** The cursors of one listing. */
export class Cursors {
  /**
   * @param listing Follows "a next_cursor of" in an error.
   * @param identity Everything that decides which items there are, and their order.
   */
  constructor(
    private readonly listing: string,
    private readonly identity: unknown,
  ) {}

  /** Empty if there is no page after this one. */
  next({ items, more }: { items: readonly Position[]; more: boolean }): string {
    return more ? this.encode(items.at(-1)!) : '';
  }

  /** What the page starts after: an empty position for the first page. */
  decode(cursor: string): Position {
    if (cursor === '') return { key: NO_BYTES, name: '' };
    const body = Buffer.from(cursor, 'base64url').subarray(BODY_START);
    if (body.length >= LENGTH_BYTES) {
      const keyEnd = LENGTH_BYTES + body.readUInt32LE();
      const position = { key: body.subarray(LENGTH_BYTES, keyEnd), name: body.subarray(keyEnd).toString() };
      if (this.encode(position) === cursor) return position;
    }
    throw new Refusal(`cursor ${quote(cursor)} is not a next_cursor of ${this.listing}`, true);
  }

  private encode({ key, name }: Position): string {
    const body = Buffer.concat([Buffer.alloc(LENGTH_BYTES), key, Buffer.from(name)]);
    body.writeUInt32LE(key.length);
    const digest = createHash('sha256').update(JSON.stringify(this.identity)).update(body).digest();
    return Buffer.concat([Buffer.of(VERSION), digest.subarray(0, CHECKSUM_BYTES), body]).toString(
      'base64url',
    );
  }
}
