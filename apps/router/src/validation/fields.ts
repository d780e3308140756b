/** The checks that several requests share. Each throws a Refusal. */
import { randomUUID } from 'node:crypto';
import { inMiB, LIMITS } from '@nearcast/platform';
import { checkStruct, type Consistency } from '@nearcast/proto';
import type { Eventual } from '@nearcast/proto/internal';
import { placed, quote, Refusal } from './refusal';

/** Safe in a URL path and a file name, and never mistaken for a flag. */
const COLLECTION_NAME = /^\w[\w.-]{0,127}$/;

export function checkCollectionName(field: string, name: string): void {
  if (COLLECTION_NAME.test(name)) return;
  if (name === '') throw new Refusal(`${field} is required`);
  throw new Refusal(
    `${field} ${quote(name)} is not a collection name: use 1 to 128 ASCII letters, digits, "_", "-" and ".", ` +
      'and start with a letter, a digit or "_"',
  );
}

export function checkShortText(field: string, text: string): void {
  // A UTF-16 unit takes at most three bytes.
  if (text.length * 3 <= LIMITS.idBytes) return;
  const bytes = Buffer.byteLength(text);
  if (bytes > LIMITS.idBytes)
    throw new Refusal(`${field} has ${bytes} bytes, but the limit is ${LIMITS.idBytes}`);
}

export function checkId(id: string, field = 'id'): void {
  if (id === '') throw new Refusal(`${field} is empty, but must have 1 to ${LIMITS.idBytes} bytes`);
  checkShortText(field, id);
}

export function checkIds(ids: readonly string[], field = 'ids', limit?: number): void {
  checkCount(field, ids.length, limit);
  for (const [position, id] of ids.entries()) {
    try {
      checkId(id);
    } catch (error) {
      throw placed(error, field, position, id);
    }
  }
}

export function checkCount(field: string, count: number, limit: number = LIMITS.requestPoints): void {
  if (count > limit) throw new Refusal(`${field} has ${count} entries, but the limit is ${limit}`);
}

export function checkRange(field: string, value: number | undefined, least: number, most: number): void {
  if (value === undefined || (value >= least && value <= most)) return;
  throw new Refusal(`${field} is ${value}, but must be from ${least} to ${most}`);
}

export function checkPayload(payload: Uint8Array): void {
  checkObject('payload', payload, LIMITS.payloadBytes);
}

export function checkObject(field: string, struct: Uint8Array, limitBytes: number): void {
  if (struct.length > limitBytes) {
    const limit = limitBytes < LIMITS.payloadBytes ? limitBytes : inMiB(limitBytes);
    throw new Refusal(`${field} takes ${struct.length} bytes, but the limit is ${limit}`);
  }
  const flaw = checkStruct(struct, LIMITS.payloadDepth);
  if (flaw !== undefined) throw new Refusal(`${field} ${flaw}`);
}

/** A write always has an id, so that the router's own retries apply once. */
export function requestIdOf(request: { requestId: string }): string {
  checkShortText('request_id', request.requestId);
  return request.requestId === '' ? randomUUID() : request.requestId;
}

/** Undefined for a strong read. */
export function eventualOf(request: {
  consistency?: Consistency | undefined;
  maxStalenessMs?: number | undefined;
}): Eventual | undefined {
  if (request.consistency === 'eventual') return { maxStalenessMs: request.maxStalenessMs };
  if (request.maxStalenessMs === undefined) return undefined;
  throw new Refusal('max_staleness_ms needs consistency to be eventual; a strong read is never stale');
}
