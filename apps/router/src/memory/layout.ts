/** How a memory lies in a point's payload. It is a stored format (docs/formats.md). */
import { Status, StatusError } from '@nearcast/platform';
import {
  decodeStruct,
  encodeStruct,
  isObject,
  type JsonObject,
  type JsonValue,
  type Memory,
  type MemoryKind,
  NO_BYTES,
} from '@nearcast/proto';
import { quote } from '../validation/refusal';

const FORMAT = 1;
const KINDS: readonly MemoryKind[] = ['fact', 'episode', 'procedure', 'note'];
/** The range of a Date. */
const MOST_MS = 8.64e15;

export const PATHS = {
  text: 'text',
  kind: '_memory.kind',
  scope: '_memory.scope',
  category: '_memory.category',
  time: '_memory.time',
  name: '_memory.name',
  steps: '_memory.steps',
  key: '_memory.key',
  mark: '_memory.mark',
  noVector: '_memory.no_vector',
} as const;

/** What a payload holds. An empty string stands for none. */
export interface Contents {
  text: string;
  kind: MemoryKind;
  scope: string;
  category: string;
  /** Undefined for a plain point. */
  timeMs: number | undefined;
  name: string;
  steps: string[];
  confidence: number | undefined;
  readOnly: boolean;
  payload: JsonObject | undefined;
  /** A digest that is the same for two memories that are to be kept once. */
  key: string;
  /** Random, and the same for as long as the memory exists. The audit trail knows it by this. */
  mark: string;
  /** The collection takes vectors and it came without one, so its point has a stand-in. */
  noVector: boolean;
}

export interface StoredMemory extends Contents {
  id: string;
  version: number;
  /** What is left of its life. A search does not tell. */
  ttlSeconds: number | undefined;
  /** A later release wrote it. It is read as a plain point, and never rewritten. */
  isNewer: boolean;
}

export const BLANK: Contents = {
  ...{ text: '', kind: 'fact', scope: '', category: '', timeMs: undefined, name: '', steps: [] },
  ...{ confidence: undefined, readOnly: false, payload: undefined, key: '', mark: '', noVector: false },
};

export function encodeMemory(contents: Contents): Uint8Array {
  const { text, kind, scope, category, timeMs, name, steps, confidence, key, mark, payload } = contents;
  const fields = {
    ...{ format: FORMAT, kind, scope, category, time: timeMs, name, confidence, key, mark },
    ...{ steps: steps.length > 0 && steps, read_only: contents.readOnly, no_vector: contents.noVector },
  };
  const given = Object.entries(fields).filter(
    ([, value]) => ![undefined, '', false].includes(value as never),
  );
  return encodeStruct({
    text,
    _memory: Object.fromEntries(given) as JsonObject,
    ...(payload && { payload }),
  });
}

export function confidencePatch(confidence: number): Uint8Array {
  return encodeStruct({ _memory: { confidence } });
}

/** Takes any payload at all. That of a plain point is a fact without a scope or a time. */
export function decodeMemory(point: {
  id: string;
  version: number;
  payload?: Uint8Array | undefined;
  ttlSeconds?: number;
}): StoredMemory {
  const { id, version, ttlSeconds } = point;
  const { text: given, ...rest } = decodeStruct(point.payload ?? NO_BYTES);
  const text = Array.isArray(given) ? stringsIn(given).join('\n') : stringOf(given);
  const { _memory: own, payload } = rest;
  const format = isObject(own) ? own.format : undefined;
  if (!isObject(own) || format !== FORMAT)
    return {
      ...BLANK,
      id,
      version,
      ttlSeconds,
      text,
      payload: rest,
      isNewer: typeof format === 'number' && format > FORMAT,
    };
  return {
    ...{ id, version, ttlSeconds, text, isNewer: false },
    kind: KINDS.find((kind) => kind === own.kind) ?? 'fact',
    scope: stringOf(own.scope),
    category: stringOf(own.category),
    timeMs: typeof own.time === 'number' && Math.abs(own.time) <= MOST_MS ? own.time : undefined,
    name: stringOf(own.name),
    steps: Array.isArray(own.steps) ? stringsIn(own.steps) : [],
    confidence: typeof own.confidence === 'number' ? own.confidence : undefined,
    readOnly: own.read_only === true,
    payload: isObject(payload) ? payload : undefined,
    key: stringOf(own.key),
    mark: stringOf(own.mark),
    noVector: own.no_vector === true,
  };
}

export function checkRewritable(memory: StoredMemory | undefined): void {
  if (memory?.isNewer !== true) return;
  const problem = `memory ${quote(memory.id)} has a format that this version does not know; upgrade the router`;
  throw new StatusError(Status.FAILED_PRECONDITION, problem);
}

export function toMemory(stored: StoredMemory, tenant: string, score = 0): Memory {
  const { id, text, kind, scope, category, name, steps, confidence, readOnly, version, timeMs } = stored;
  return {
    ...{ id, text, kind, scope, category, name, steps, confidence, readOnly, version, tenant, score },
    payload: encodeStruct(stored.payload ?? {}),
    time: timeMs === undefined ? '' : new Date(Math.floor(timeMs)).toISOString(),
  };
}

export function stringOf(value: JsonValue | undefined): string {
  return typeof value === 'string' ? value : '';
}

export function stringsIn(values: readonly JsonValue[]): string[] {
  return values.filter((value) => typeof value === 'string');
}
