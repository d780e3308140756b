/** What the server would refuse, found before it is sent: so a bad row has its line, and costs no batch. */
import { inMiB, LIMITS } from '@nearcast/platform';
import { checkStruct, encodeStruct, type JsonObject } from '@nearcast/proto';
import { type Point, quote } from '@nearcast/tables';
import { isBitMetric, type Target } from './target';

/** JSON writes only a lone surrogate as such an escape. */
const LONE_SURROGATE = /(?<!\\)(?:\\\\)*\\ud[89a-f]/;

/** @param json The point as it is sent. */
export function problemOf(point: Point, json: string, target: Target): string | undefined {
  for (const role of ['id', 'tenant'] as const) {
    const bytes = Buffer.byteLength(point[role] ?? '');
    if (bytes > LIMITS.idBytes) return `the ${role} has ${bytes} bytes, but the limit is ${LIMITS.idBytes}`;
  }
  if (target.multi_tenant && point.tenant === undefined) return 'the row has no tenant';
  if (!target.multi_tenant && point.tenant !== undefined)
    return `the row has the tenant ${quote(point.tenant)}, but the collection has no tenants`;
  if ((json.includes('\\ud') && LONE_SURROGATE.test(json)) || /\p{Cs}/u.test(point.tenant ?? ''))
    return 'a text has half of a surrogate pair, which UTF-8 cannot hold';
  return vectorProblemOf(point, target) ?? payloadProblemOf(point.payload as JsonObject);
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

function payloadProblemOf(payload: JsonObject): string | undefined {
  const encoded = encodeStruct(payload);
  if (encoded.length > LIMITS.payloadBytes)
    return `the payload takes ${encoded.length} bytes, but the limit is ${inMiB(LIMITS.payloadBytes)}`;
  const flaw = checkStruct(encoded, LIMITS.payloadDepth);
  return flaw && `the payload ${flaw}`;
}
