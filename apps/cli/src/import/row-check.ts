/** What the server would refuse, found before it is sent: so a bad row has its line, and costs no batch. */
import { inMiB, LIMITS } from '@nearcast/platform';
import { checkStruct, encodeStruct, type JsonObject } from '@nearcast/proto';
import { type Edge, type Point, quote } from '@nearcast/tables';
import { isBitMetric, type Target } from './target';

/** JSON writes only a lone surrogate as such an escape. */
const LONE_SURROGATE = /(?<!\\)(?:\\\\)*\\ud[89a-f]/;

/** @param json The point as it is sent. */
export function problemOf(point: Point, json: string, target: Target): string | undefined {
  return (
    lengthProblemOf('id', point.id) ??
    rowProblemOf(point, json, target) ??
    vectorProblemOf(point, target) ??
    objectProblemOf('the payload', point.payload as JsonObject, LIMITS.payloadBytes)
  );
}

/** Whether its ends exist, and fit a schema, only the server knows. */
export function edgeProblemOf(edge: Edge, json: string, target: Target): string | undefined {
  return (
    lengthProblemOf('source', edge.source) ??
    lengthProblemOf('target', edge.target) ??
    lengthProblemOf('label', edge.label, LIMITS.labelBytes) ??
    rowProblemOf(edge, json, target) ??
    objectProblemOf('the object of properties', (edge.properties ?? {}) as JsonObject, LIMITS.propertiesBytes)
  );
}

function lengthProblemOf(role: string, name: string, limit: number = LIMITS.idBytes): string | undefined {
  const bytes = Buffer.byteLength(name);
  return bytes > limit ? `the ${role} has ${bytes} bytes, but the limit is ${limit}` : undefined;
}

function rowProblemOf({ tenant }: Point | Edge, json: string, target: Target): string | undefined {
  if (target.multi_tenant && tenant === undefined) return 'the row has no tenant';
  if (!target.multi_tenant && tenant !== undefined)
    return `the row has the tenant ${quote(tenant)}, but the collection has no tenants`;
  if ((json.includes('\\ud') && LONE_SURROGATE.test(json)) || /\p{Cs}/u.test(tenant ?? ''))
    return 'a text has half of a surrogate pair, which UTF-8 cannot hold';
  return lengthProblemOf('tenant', tenant ?? '');
}

function vectorProblemOf(
  { vector, bits, payload }: Point,
  { dimension, metric, embedder }: Target,
): string | undefined {
  if (vector === undefined) {
    if (bits !== undefined || dimension === 0) return undefined;
    if (!embedder) return 'the row has no vector';
    // The server follows any other path.
    return embedder.path !== 'text' || (payload.text ?? '') !== ''
      ? undefined
      : 'the row has neither a vector nor a text to embed';
  }
  if (dimension !== undefined && vector.length !== dimension)
    return `the vector has ${vector.length} values, but the collection has dimension ${dimension}`;
  if (metric === 'cosine' && vector.every((value) => value === 0))
    return 'the vector is all zeros, which has no direction under cosine';
  const at = isBitMetric(metric) ? vector.findIndex((value) => value !== 0 && value !== 1) : -1;
  return at < 0
    ? undefined
    : `value ${at + 1} of the vector is ${vector[at]!}, but under ${metric} it must be 0 or 1`;
}

function objectProblemOf(subject: string, object: JsonObject, limit: number): string | undefined {
  const encoded = encodeStruct(object);
  if (encoded.length > limit)
    return `${subject} takes ${encoded.length} bytes, but the limit is ${limit < 2 ** 20 ? `${limit / 1024} KiB` : inMiB(limit)}`;
  const flaw = checkStruct(encoded, LIMITS.payloadDepth);
  return flaw && `${subject} ${flaw}`;
}
