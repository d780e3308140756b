import { slotOf } from '@nearcast/placement';
import { birthOf, type Call } from '@nearcast/platform';
import type { GetBirthsRequest, GetBirthsResponse } from '@nearcast/proto/internal';
import { getRows } from '../replica/reads';
import type { Replica } from '../replica/replica';
import { ReplySize } from '../replica/reply-size';
import { type Part, spreadPart } from '../state/layout';
import { readStage } from '../state/stage';

/** Within `Replica.read`: the birth of each of these points, or 0 if it does not exist. */
export async function readBirths(
  replica: Replica,
  part: Part,
  ids: string[],
  call: Call,
): Promise<Map<string, number>> {
  const births = new Map(ids.map((id) => [id, 0]));
  const request = { ids, withPayload: false, withVector: false };
  for (const point of await getRows(replica, part, request, call, new ReplySize()))
    births.set(point.id, birthOf(point));
  return births;
}

export function getBirths(
  replica: Replica,
  request: GetBirthsRequest,
  call: Call,
): Promise<GetBirthsResponse> {
  const { machine } = replica;
  return replica.read(request, call, async (spec) => {
    const { ownership, view } = machine;
    const removals = view.tallies.get(spec.id)?.removals ?? 0;
    const since = ownership.moment;
    const isHome = (id: string): boolean => ownership.holds({ slots: [slotOf(spec.name, id)] }, since);
    const asked = request.ids.filter(isHome);
    const { staged, collection } = await readStage(machine.state.store, view.layout);
    const isRestoring = staged !== undefined && collection === spec.id;
    if (isRestoring) return { ids: [], births: [], removals, isRestoring };
    const births = await readBirths(replica, spreadPart(spec.id), asked, call);
    const ids = asked.filter(isHome);
    return { ids, births: ids.map((id) => births.get(id)!), removals, isRestoring };
  });
}
