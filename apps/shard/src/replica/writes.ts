import { type Call, edgeBytes, pointBytes, refusalError, Status, StatusError } from '@nearcast/platform';
import type {
  ConfigureRequest,
  ConfigureResponse,
  DeliverRequest,
  DeliverResponse,
  Target,
  WriteRequest,
  WriteResponse,
} from '@nearcast/proto/internal';
import type { Outcome } from '../rules/batch';
import { advances } from '../rules/configure';
import { placingEpochs } from '../rules/placements';
import { idsOf, pointsOf } from '../rules/requests';
import { SPREAD } from '../state/layout';
import type { CellAssigner } from './cell-assigner';
import { deleteInSteps } from './deletion';
import { makeRoom } from './departures';
import { claimOf, slotsMoved } from './ownership';
import { behindCatalog, type Replica } from './replica';

export type Cells = Pick<CellAssigner, 'assign'>;

/** An upsert, an update or new edges. */
export interface Growth {
  target: Target;
  points: number;
  bytes: number;
}

/** What such writes must pass. Deletes need not. */
export interface GrowthLimits {
  /** Resolves if the node can store the points, and keep up with what follows from them. */
  admit(replica: Replica, growth: Growth, call: Call): Promise<void>;
  /** Runs `work` once the log has room. */
  logging<T>(growth: Growth, call: Call, work: () => Promise<T>): Promise<T>;
}

export function growthOf(request: WriteRequest): Growth | undefined {
  const { target, operation } = request;
  if (operation?.case === 'addEdges')
    return {
      target,
      points: 0,
      bytes: operation.value.edges.reduce((sum, edge) => sum + edgeBytes(edge), 0),
    };
  const points = pointsOf(request);
  const bytes = points.reduce((sum, point) => sum + pointBytes(point), 0);
  return points.length === 0 ? undefined : { target, points: points.length, bytes };
}

/** Logs a client's write, and answers once every copy of its points is in place, even if it is a repeat. */
export async function write(
  replica: Replica,
  cells: Cells,
  request: WriteRequest,
  call: Call,
  limits?: GrowthLimits,
): Promise<WriteResponse> {
  const { machine } = replica;
  const { target, operation } = request;
  if (operation === undefined) throw new StatusError(Status.INVALID_ARGUMENT, 'the write has no operation');
  replica.consensus.expectLeader();
  const isSpread = target.tenant === SPREAD;
  if (machine.view.slots.departure) await makeRoom(replica, call);
  if (operation.case === 'deleteMatching') {
    const { filter } = operation.value;
    if (filter === undefined || filter.length === 0)
      throw new StatusError(Status.INVALID_ARGUMENT, 'a deletion by filter needs a filter');
    return deleteInSteps(replica, request, filter, call);
  }
  if (isSpread && (operation.case === 'deleteAll' || operation.case === 'deleteTenant'))
    return deleteInSteps(replica, request, undefined, call);
  if (isSpread && operation.case === 'setQuota')
    throw new StatusError(Status.INVALID_ARGUMENT, 'only a tenant that lives whole can have a quota');

  const points = pointsOf(request);
  const vectors = points.map((point) => point.vector).filter((vector) => vector.length > 0);
  const claim = claimOf({ target, homeIds: idsOf(request) }, replica.spec(target));
  replica.queries.count(claim);
  const growth = growthOf(request);
  if (limits && growth) await limits.admit(replica, growth, call);
  for (;;) {
    const spec = replica.spec(target);
    const assignments = await cells.assign(machine, spec, placingEpochs(spec, target.tenant), vectors);
    if (growth) await replica.holds.released(target, call);
    await replica.admit(claim, call);
    const versionFloor = spec.settings.multiTenant ? versionOfTime(machine.clock.node.wallMs()) : undefined;
    const log = (): Promise<Outcome> =>
      replica.propose({ case: 'write', value: { request, assignments, versionFloor } }, call);
    const outcome = await (limits && growth ? limits.logging(growth, call, log) : log());
    if (outcome.case === 'moved') throw slotsMoved();
    if (outcome.case === 'refused') throw refusalError(outcome.value);
    if (isSpread) await replica.delivered(machine.outbox.marksOf(target.collection, idsOf(request)), call);
    if (outcome.case === 'done') return outcome.value;
  }
}

/** However wrong the clock is, half of the exact integers are left to count on with. */
function versionOfTime(wallMs: number): number {
  return Math.min(Math.max(0, 1000 * Math.floor(wallMs)), 2 ** 52);
}

export async function deliver(
  replica: Replica,
  request: DeliverRequest,
  call: Call,
): Promise<DeliverResponse> {
  for (;;) {
    const outcome = await replica.propose({ case: 'deliver', value: request }, call);
    if (outcome.case === 'again') throw behindCatalog();
    if (outcome.case === 'done') return {};
  }
}

export async function configure(
  replica: Replica,
  request: ConfigureRequest,
  call: Call,
): Promise<ConfigureResponse> {
  replica.consensus.expectLeader();
  const { head, slots } = replica.machine.view;
  if (advances(request.update, head.catalogRevision) || (request.firstSlots && !slots.isFounded)) {
    await replica.propose({ case: 'configure', value: request }, call);
  }
  return { revision: replica.machine.view.head.catalogRevision };
}
