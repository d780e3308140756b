/** MuopDB's 128-bit ids. A tenant or a point is named by the lower-case UUID, which sorts as the number does. */
import { Status, StatusError } from '@nearcast/platform';
import type { Id } from '@nearcast/proto/muopdb';
import type { Steps } from '../calls/pacer';
import { checkCount } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';

export const MAX_USERS = 10_000;
export const PACKED_ID_BYTES = 16;

const DIGITS = /^[\da-f]{32}$/i;
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;
/** Room for a hyphen beside every digit. */
const LONGEST_UUID = 65;

/** Undefined for an id that is not valid. */
export function uuidOf({ uuid, lowId, highId }: Id): string | undefined {
  if (uuid !== undefined) {
    const digits = uuid.length > LONGEST_UUID ? '' : uuid.replaceAll('-', '');
    return DIGITS.test(digits) ? hyphenated(digits.toLowerCase()) : undefined;
  }
  if (lowId === undefined || highId === undefined) return undefined;
  return hyphenated(((highId << 64n) | lowId).toString(16).padStart(32, '0'));
}

/** The tenants, each once. */
export function parseUsers(ids: readonly Id[]): string[] {
  checkCount('user_ids', ids.length, MAX_USERS);
  return [...new Set(ids.map((id, position) => parseId('user_ids', position, id)))];
}

export function* parseDocuments(ids: readonly Id[]): Steps<string[]> {
  const uuids: string[] = [];
  for (const id of ids) {
    uuids.push(parseId('doc_ids', uuids.length, id));
    yield;
  }
  return uuids;
}

export function* unpackDocuments(bytes: Uint8Array): Steps<string[]> {
  const uuids: string[] = [];
  for (let at = 0; at < bytes.length; at += PACKED_ID_BYTES) {
    const copy = Buffer.from(bytes.subarray(at, at + PACKED_ID_BYTES));
    uuids.push(hyphenated(copy.reverse().toString('hex')));
    yield;
  }
  return uuids;
}

/** Fails on a point that was given another kind of id, since leaving it out would hide a match. */
export function* toIds(pointIds: readonly string[]): Steps<Id[]> {
  const ids: Id[] = [];
  for (const uuid of pointIds) {
    if (!UUID.test(uuid)) {
      throw new StatusError(
        Status.FAILED_PRECONDITION,
        `point ${quote(uuid)} matches, but its id is not a lower-case UUID, so MuopDB's protocol cannot name it`,
      );
    }
    const value = BigInt(`0x${uuid.replaceAll('-', '')}`);
    ids.push({ lowId: BigInt.asUintN(64, value), highId: value >> 64n, uuid });
    yield;
  }
  return ids;
}

function parseId(list: string, position: number, id: Id): string {
  const uuid = uuidOf(id);
  if (uuid !== undefined) return uuid;
  throw new Refusal(
    id.uuid === undefined
      ? `${list}[${position}] needs a uuid, or both low_id and high_id, even if one is 0`
      : `${list}[${position}].uuid is ${quote(id.uuid)}, but must have 32 hexadecimal digits`,
  );
}

function hyphenated(digits: string): string {
  return digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}
