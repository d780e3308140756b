import { type Call, refusalError, Status, StatusError } from '@nearcast/platform';
import type { CollectionSpec, ObeyRequest, ObeyResponse, RestoreCommand } from '@nearcast/proto/internal';
import type { Replica } from '../replica/replica';
import type { Cells } from '../replica/writes';
import { placingEpochs } from '../rules/placements';
import { SPREAD, spreadPart } from '../state/layout';
import { readStage } from '../state/stage';
import { nextEdgePage, nextMergePage } from './merge-page';
import { removeOrphans } from './orphans';

/** Logs an order of a restore. Waiting for the copies keeps the outbox short, however fast the backup is read. */
export async function obey(
  replica: Replica,
  cells: Cells,
  request: ObeyRequest,
  call: Call,
): Promise<ObeyResponse> {
  for (;;) {
    replica.consensus.expectLeader();
    if (request.order?.case === 'merge' && !request.order.value.overwrite)
      await removeOrphans(replica, request, call);
    const command = await commandFor(replica, cells, request, call);
    const outcome = await replica.propose({ case: 'restore', value: command }, call);
    if (outcome.case === 'refused') throw refusalError(outcome.value);
    if (outcome.case === 'again') continue;
    const makesCopies = request.order?.case === 'fill' || request.order?.case === 'merge';
    if (makesCopies) await replica.delivered(replica.machine.outbox.allMarks(), call);
    return { more: outcome.case === 'stepped' };
  }
}

async function commandFor(
  replica: Replica,
  cells: Cells,
  request: ObeyRequest,
  call: Call,
): Promise<RestoreCommand> {
  const { machine } = replica;
  const { order, target } = request;
  const placed = async (spec: CollectionSpec, vectors: Float32Array[]): Promise<RestoreCommand> => ({
    request,
    assignments: await cells.assign(machine, spec, placingEpochs(spec), vectors),
  });
  switch (order?.case) {
    case 'reserveVersions':
    case 'abandon':
      return { request, assignments: [] };
    case 'stage':
    case 'adopt':
      replica.spec(target);
      return { request, assignments: [] };
    case 'fill': {
      const spread = order.value.pieces.filter(({ tenant }) => tenant === SPREAD);
      const vectors = spread.flatMap(({ points }) => points.map(({ vector }) => vector));
      return placed(replica.spec(target), vectors);
    }
    case 'merge':
      return replica.read({ target }, call, async (spec) => {
        const { restore, staged, mergedThrough, edgesThrough } = await readStage(
          machine.state.store,
          machine.view.layout,
        );
        if (restore !== request.restore || staged === undefined) {
          return { request, assignments: [], page: { after: '', through: '', staged: [], others: [] } };
        }
        if (edgesThrough !== undefined) {
          const edges = {
            staged: machine.edges({ collection: spec.id, part: staged.part }),
            live: machine.edges(spreadPart(spec.id)),
          };
          return { request, assignments: [], edgePage: await nextEdgePage(edges, edgesThrough) };
        }
        const tables = {
          staged: machine.table({ collection: spec.id, part: staged.part }),
          live: machine.table(spreadPart(spec.id)),
        };
        const { page, vectors } = await nextMergePage(tables, mergedThrough, spec.settings.dimension);
        return { ...(await placed(spec, vectors)), page };
      });
    case undefined:
      throw new StatusError(
        Status.INVALID_ARGUMENT,
        'the order is of a kind that this version does not know',
      );
  }
}
