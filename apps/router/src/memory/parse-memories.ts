/** The checks of requests that need no collection. They come first, so that a bad request creates none. */
import { createHash } from 'node:crypto';
import { instantOf } from '@nearcast/engine';
import {
  bytesOf,
  decodeStruct,
  type ForgetRequest,
  type MemoryInput,
  NO_FLOATS,
  type WriteNoteRequest,
} from '@nearcast/proto';
import type { Steps } from '../calls/pacer';
import {
  checkCollectionName,
  checkCount,
  checkIds,
  checkPayload,
  checkRange,
  checkShortText,
} from '../validation/fields';
import { placed, quote, Refusal } from '../validation/refusal';
import { SHARED } from '../validation/tenant';
import { checkFinite } from '../validation/vector';
import { nextTimeMs } from './clock';
import { isNoteId, keyOf, noteId } from './identity';
import { BLANK, type Contents, encodeMemory } from './layout';

export const MEMORY_LIMITS = { memories: 10_000, steps: 1000, labels: 1000, recalled: 1000 } as const;

/** Whose memories a request is about. */
export interface Owner {
  collection: string;
  tenant: string;
}

/** A valid memory that is yet to be stored. */
export interface Draft {
  /** Empty if the server is to find or make one. */
  id: string;
  contents: Contents;
  vector: Float32Array;
  ttlSeconds: number | undefined;
  ifVersion: number | undefined;
}

export function checkOwner({ collection, tenant }: Owner): void {
  checkCollectionName('collection', collection);
  if (tenant === '')
    throw new Refusal(`tenant is required: the user whose memories are meant, or "${SHARED}" for everyone's`);
  checkShortText('tenant', tenant);
}

export function parseTime(field: string, text: string): number | undefined {
  const timeMs = instantOf(text);
  if (text === '' || timeMs !== undefined) return timeMs;
  throw new Refusal(`${field} is ${quote(text)}, but must be a time such as "2026-01-31T12:00:00Z"`);
}

export function checkNoteName(name: string): void {
  if (name === '') throw new Refusal('name is required');
  checkShortText('name', name);
}

/** The fingerprint leaves out what the server fills in, so a retry has the same. */
export function* parseMemories(
  inputs: readonly MemoryInput[],
): Steps<{ drafts: Draft[]; fingerprint: Buffer }> {
  checkCount('memories', inputs.length, MEMORY_LIMITS.memories);
  const dimension = inputs.find(({ vector }) => vector.length > 0)?.vector.length;
  const hash = createHash('sha256').update('remember');
  const drafts: Draft[] = [];
  for (const input of inputs) {
    try {
      const draft = parseMemory(input, dimension);
      const { id, contents, vector, ttlSeconds, ifVersion } = draft;
      const payload = encodeMemory(contents);
      checkPayload(payload);
      hash.update(JSON.stringify([id, ttlSeconds, ifVersion, vector.length, payload.length]));
      hash.update(payload).update(bytesOf(vector));
      contents.timeMs ??= nextTimeMs();
      drafts.push(draft);
    } catch (error) {
      throw placed(error, 'memories', drafts.length, input.id);
    }
    yield;
  }
  return { drafts, fingerprint: hash.digest().subarray(0, 16) };
}

function parseMemory(input: MemoryInput, dimension: number | undefined): Draft {
  const {
    id,
    text,
    kind = 'fact',
    scope,
    category,
    name,
    steps,
    confidence,
    vector,
    ttlSeconds,
    ifVersion,
  } = input;
  if (kind === 'note') throw new Refusal('kind is note, but notes are written with WriteNote');
  if (isNoteId(id)) throw new Refusal('id is that of a note; notes are written with WriteNote');
  if (text.trim() === '') throw new Refusal('text is required');
  for (const [field, label] of Object.entries({ id, scope, category, name })) checkShortText(field, label);
  const ofProcedure = { name: name !== '', steps: steps.length > 0, confidence: confidence !== undefined };
  for (const [field, isSet] of Object.entries(ofProcedure))
    if (isSet && kind !== 'procedure')
      throw new Refusal(`${field} goes with a procedure, but kind is ${kind}`);
  checkCount('steps', steps.length, MEMORY_LIMITS.steps);
  checkRange('confidence', confidence, 0, 1);
  if (vector.length > 0 && vector.length !== dimension)
    throw new Refusal(`vector has ${vector.length} values, but an earlier memory's has ${dimension}`);
  checkFinite('vector', vector);
  if (input.payload !== undefined) checkPayload(input.payload);
  const contents: Contents = {
    ...{ ...BLANK, text, kind, scope, category, name, steps, confidence },
    timeMs: parseTime('time', input.time),
    payload: input.payload?.length ? decodeStruct(input.payload) : undefined,
  };
  contents.key = keyOf(contents);
  return { id, contents, vector, ttlSeconds, ifVersion };
}

export function parseNote(request: WriteNoteRequest): Draft {
  const { tenant, name, text, scope, readOnly = false, ttlSeconds, ifVersion } = request;
  checkNoteName(name);
  checkShortText('scope', scope);
  const contents: Contents = { ...BLANK, kind: 'note', name, text, scope, readOnly, timeMs: nextTimeMs() };
  checkPayload(encodeMemory(contents));
  return { id: noteId(tenant, name), contents, vector: NO_FLOATS, ttlSeconds, ifVersion };
}

/** Over gRPC an empty list is the same as none, so neither can be read as "all". */
export function checkForget({ ids, scopes, all }: ForgetRequest): void {
  if (Number(ids.length > 0) + Number(scopes.length > 0) + Number(all) !== 1)
    throw new Refusal('Forget takes exactly one of ids, scopes and all; nothing was forgotten');
  checkIds(ids);
}
