import { OUTDATED_READ, Status } from '@nearcast/platform';
import type { WriteRequest } from '@nearcast/proto/internal';
import type { Outcome } from './batch';
import type { PartWriter } from './part-writer';
import { idsOf } from './requests';

/** The refusal of a write, if a point that it names has changed since its caller read it. It is not to be kept. */
export async function outdatedRead(writer: PartWriter, request: WriteRequest): Promise<Outcome | undefined> {
  if (request.terms === undefined || request.terms.read.length === 0) return undefined;
  const named = new Set(idsOf(request));
  const read = request.terms.read.filter(({ id }) => named.has(id));
  const priors = await writer.priors(read.map(({ id }) => id));
  if (read.every(({ version }, nth) => version === (writer.live(priors[nth])?.version ?? 0)))
    return undefined;
  return { case: 'refused', value: { code: Status.ABORTED, message: OUTDATED_READ } };
}
