import type { Call } from '@nearcast/platform';
import type { ObeyRequest } from '@nearcast/proto/internal';
import { readBirths } from '../graph/births';
import type { Replica } from '../replica/replica';
import { BEFORE_EDGES } from '../state/edge-table';
import { RECORDS, spreadPart } from '../state/layout';
import { readStage } from '../state/stage';

const PAGE = { rows: 512, bytes: 1 << 20 };

/**
 * Before a merge that keeps what the spread tenant has, removes the edges whose source is gone. Such a row would keep
 * out the backup's edge of that name, or come to life again with its ends.
 */
export async function removeOrphans(
  replica: Replica,
  { target, restore }: ObeyRequest,
  call: Call,
): Promise<void> {
  const { machine } = replica;
  const { collection } = target;
  const stage = await replica.read({ target }, call, () =>
    readStage(machine.state.store, machine.view.layout),
  );
  const isBegun = stage.mergedThrough !== '' || stage.edgesThrough !== undefined;
  if (stage.restore !== restore || stage.staged === undefined || isBegun) return;
  const part = spreadPart(collection);
  for await (const page of machine.edges(part).pages(BEFORE_EDGES, PAGE)) {
    const sources = [...new Set(page.map(({ from }) => from))];
    const births = await replica.read({ target }, call, () => readBirths(replica, part, sources, call));
    const edges = page
      .filter(({ from, fromBirth }) => births.get(from) !== fromBirth)
      .map((edge) => ({ ...edge, properties: undefined }));
    if (edges.length > 0)
      await replica.propose({ case: 'prune', value: { collection, part: RECORDS, edges, restore } }, call);
  }
}
