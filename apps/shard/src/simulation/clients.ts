import { fail } from 'node:assert';
import { Status, StatusError } from '@nearcast/platform';
import { encodeStruct, NO_BYTES, NO_FLOATS } from '@nearcast/proto';
import type { PointWrite, WriteRequest, WriteResponse } from '@nearcast/proto/internal';
import type { ShardMachine } from '../replica/shard-machine';
import { write } from '../replica/writes';
import type { Cluster } from './cluster';
import { COLLECTION, targetOf } from './collection';
import type { Mover } from './mover';
import { type Effect, PointWatch } from './point-watch';

const REFUSALS = [Status.ABORTED, Status.NOT_FOUND];

type Operation = Extract<WriteRequest['operation'], { case: 'upsert' | 'update' | 'delete' | 'deleteAll' }>;

/** Writes points, and repeats each request with its id until it is answered. */
export class Clients {
  readonly points: PointWatch[];
  writes = 0;
  refusals = 0;
  /** For each shard, what the answers add up to. A request that is applied twice takes a shard beyond it. */
  private readonly totals: { versions: number; changes: number }[];
  private sent = 0;

  constructor(
    private readonly cluster: Cluster,
    mover: Mover,
  ) {
    const { shards, world } = cluster;
    const length = shards.length * world.random.pick([3, 6]);
    this.points = Array.from(
      { length },
      (_, i) => new PointWatch(`p${i}`, i % shards.length, cluster, mover),
    );
    this.totals = shards.map(() => ({ versions: 0, changes: 0 }));
  }

  /** One client, which has one request at a time. */
  async run(isActive: () => boolean): Promise<void> {
    const { random, timeline, electionMs } = this.cluster.world;
    while (isActive()) {
      await timeline.sleep(random.between(0, electionMs / 4));
      const shard = random.pick(this.cluster.shards);
      const atHome = this.points.filter(({ home }) => home === shard);
      const some = [...new Set(Array.from({ length: random.pick([1, 1, 3]) }, () => random.pick(atHome)))];
      const dice = random.next();
      if (dice < 0.04) await this.request(shard, atHome, { case: 'deleteAll', value: {} });
      else if (dice < 0.2)
        await this.request(shard, some, { case: 'delete', value: { ids: some.map(({ id }) => id) } });
      else await this.request(shard, some, this.put(dice < 0.7 ? 'upsert' : 'update', some));
    }
  }

  /** Once every request is answered, and the points that others gave a life have gone. */
  checkTotals({ shard, view }: ShardMachine, others: { versions: number; mortals: number }): void {
    const answered = this.totals[shard]!;
    const versions = view.head.lastVersion - others.versions;
    // Each of those points changed twice, and its end is already counted if a deletion of all points came first.
    const uncounted = (view.tallies.get(COLLECTION)?.changes ?? 0) - answered.changes - others.mortals;
    if (versions !== answered.versions || uncounted < 0 || uncounted > others.mortals) {
      const applied = JSON.stringify({ versions, changes: answered.changes + uncounted });
      fail(`Not applied once: shard ${shard} has ${applied}, but answered ${JSON.stringify(answered)}`);
    }
  }

  private put(mode: 'upsert' | 'update', points: PointWatch[]): Operation {
    const { random } = this.cluster.world;
    const writeOf = ({ id, settled }: PointWatch, position: number): PointWrite => ({
      id,
      sparse: [],
      position,
      vector: mode === 'upsert' || random.chance(0.5) ? Float32Array.of(random.integer(1, 1000)) : NO_FLOATS,
      payload: encodeStruct({ [random.pick(['a', 'b'])]: this.sent }),
      ifVersion: random.chance(0.2) ? (settled?.version ?? 0) : undefined,
    });
    return { case: mode, value: { points: points.map(writeOf) } };
  }

  private async request(shard: number, points: PointWatch[], operation: Operation): Promise<void> {
    const { cluster } = this;
    const requestId = `r${++this.sent}`;
    const request = { target: targetOf(shard), requestId, fingerprint: NO_BYTES, operation };
    cluster.world.note(`${requestId} asks to ${operation.case} ${points.map(({ id }) => id).join(', ')}`);
    for (const point of points) point.begin();

    let first: string | undefined;
    const response = await cluster.insist(shard, async (replica, call) => {
      const answer = await write(replica, cluster.cells, request, call).catch(ignoreRefusal);
      const text = JSON.stringify(answer ?? 'refused');
      if ((first ??= text) !== text) fail(`Not applied once: ${requestId} got ${first}, then ${text}`);
      return answer;
    });

    cluster.world.note(`${requestId} gets ${String(first)}`);
    if (response === undefined) this.refusals++;
    else this.writes++;
    const effects = points.map((_, i) => effectOf(operation, response, i));
    const totals = this.totals[shard]!;
    totals.versions += response?.versions.length ?? 0;
    totals.changes += response?.deleted ?? 0;
    totals.changes += effects.filter((effect) => effect.kind === 'put' && effect.value !== undefined).length;
    points.forEach((point, i) => point.end(effects[i]!));
  }
}

function effectOf(operation: Operation, response: WriteResponse | undefined, nth: number): Effect {
  if (response === undefined) return { kind: 'none' };
  if (operation.case === 'delete' || operation.case === 'deleteAll') return { kind: 'removed' };
  const { vector, ifVersion } = operation.value.points[nth]!;
  return { kind: 'put', version: response.versions[nth]!, value: vector[0], ifVersion };
}

function ignoreRefusal(error: unknown): undefined {
  if (!(error instanceof StatusError && REFUSALS.includes(error.code))) throw error;
}
