import { inMiB, LIMITS, Status } from '@nearcast/platform';
import type { Refusal, WriteFault, WriteRefusal, WriteRequest } from '@nearcast/proto/internal';
import { edgesOf, pointsOf } from './requests';

export function refusal(fault: WriteFault, facts: Partial<WriteRefusal> = {}): WriteRefusal {
  return { fault, nth: 0, found: 0, limit: 0, growth: 0, ...facts };
}

/** Words a refusal. The names come from the request, first or repeated, so that none has to be kept. */
export function explain({ fault, nth, found, limit, growth }: WriteRefusal, request: WriteRequest): Refusal {
  const point = pointsOf(request)[nth];
  const edge = edgesOf(request)[nth];
  const ofPoint = (code: Status, problem: string): Refusal => ({
    code,
    message: `points[${point?.position ?? nth}] (${JSON.stringify(point?.id ?? '')}): ${problem}`,
  });
  const ofQuota = (unit: string): Refusal => ({
    code: Status.RESOURCE_EXHAUSTED,
    message:
      `tenant ${JSON.stringify(request.target.tenant)} has a quota of ${limit} ${unit}; it holds ${found}, ` +
      `and the write would add ${growth}. Delete points or raise the quota`,
  });
  const ofEnd = (end: string, id = ''): Refusal => ({
    code: Status.NOT_FOUND,
    message: `edges[${edge?.position ?? nth}]: ${end} ${JSON.stringify(id)} does not exist; upsert the point first`,
  });
  switch (fault) {
    case 'no_source':
      return ofEnd('source', edge?.from);
    case 'no_target':
      return ofEnd('target', edge?.to);
    case 'other_version': {
      const state = found === 0 ? 'does not exist' : `has version ${found}`;
      return ofPoint(Status.ABORTED, `if_version is ${point?.ifVersion ?? 0}, but the point ${state}`);
    }
    case 'no_such_point':
      return ofPoint(Status.NOT_FOUND, 'the point does not exist; use Upsert to create it');
    case 'large_payload':
      return ofPoint(
        Status.INVALID_ARGUMENT,
        `the patched payload would have ${found} bytes, but the limit is ${LIMITS.payloadBytes}`,
      );
    case 'many_sparse':
      return ofPoint(
        Status.INVALID_ARGUMENT,
        `it would have ${found} sparse vectors, but the limit is ${LIMITS.sparseVectors}`,
      );
    case 'large_update':
      return {
        code: Status.INVALID_ARGUMENT,
        message: `the points to update hold more than the limit of ${inMiB(LIMITS.updatedBytes)}; update fewer at once`,
      };
    case 'point_quota':
      return ofQuota('points');
    case 'byte_quota':
      return ofQuota('bytes');
  }
}
