import { fail } from 'node:assert';
import { type Call, Status, StatusError } from '@nearcast/platform';
import { encodeStruct, NO_BYTES } from '@nearcast/proto';
import type { WriteRequest, WriteResponse } from '@nearcast/proto/internal';
import { get } from '../replica/reads';
import type { Replica } from '../replica/replica';
import { search } from '../replica/searches';
import { write } from '../replica/writes';
import type { Cluster } from './cluster';
import { COLLECTION, targetOf } from './collection';
import { ANY_QUERY } from './mortals';
import { ignoreMoved, Router } from './router';

/** The points of a group are always written and deleted together, so no read may tell them apart. */
const GROUPS = [['a', 'b'], ['c']];
const IDS = GROUPS.flat();

type Found = { id: string; version: number; vector: Float32Array }[];

interface Expected {
  version: number;
  value: number;
  /** In true time. The bounds hold until the next election or slot move. */
  life?: { leastEndMs: number; mostEndMs: number; upsets: number } | undefined;
}

/** The one client of a whole tenant. It compares reads from any replica with a Map of what it has written. */
export class TenantClient {
  reads = 0;
  deletions = 0;
  expiries = 0;
  private readonly expected = new Map<string, Expected>();
  private readonly router: Router;
  private highestVersion = 0;
  private sent = 0;

  constructor(
    private readonly name: string,
    private readonly cluster: Cluster,
  ) {
    this.router = new Router(cluster);
  }

  async run(isActive: () => boolean): Promise<void> {
    const { random, timeline, electionMs } = this.cluster.world;
    while (isActive()) {
      await timeline.sleep(random.between(0, electionMs / 3));
      const group = random.integer(0, GROUPS.length - 1);
      const ids = GROUPS[group]!;
      const dice = random.next();
      if (dice < 0.55) await this.check();
      else if (dice < 0.85) await this.upsert(group);
      else if (dice < 0.89) await this.delete(ids, { case: 'delete', value: { ids } });
      else if (dice < 0.93)
        await this.delete(ids, { case: 'deleteMatching', value: { filter: encodeStruct({ group }) } });
      else await this.delete(IDS, { case: 'deleteTenant', value: {} });
    }
    await this.check();
  }

  private async upsert(group: number): Promise<void> {
    const { cluster, name } = this;
    const { random } = cluster.world;
    const value = random.integer(1, 1_000_000);
    const ttlSeconds = random.pick([0, 1, 1, 2]);
    const contents = {
      vector: Float32Array.of(value),
      payload: encodeStruct({ group }),
      sparse: [],
      ttlSeconds,
    };
    const points = GROUPS[group]!.map((id, position) => ({ id, position, ...contents }));
    const begun = {
      leastEndMs: cluster.clocks.nowMs + 1000 * ttlSeconds - 1,
      upsets: cluster.upsetsOf(name),
    };
    const { versions } = await this.send({ case: 'upsert', value: { points } });
    const life =
      ttlSeconds === 0 ? undefined : { ...begun, mostEndMs: cluster.clocks.nowMs + 1000 * ttlSeconds + 1 };
    points.forEach(({ id }, i) => this.expected.set(id, { version: versions[i]!, value, life }));
    if (versions[0]! <= this.highestVersion) fail(`A version repeats: ${name} got ${versions.join()}`);
    this.highestVersion = versions.at(-1)!;
  }

  private async delete(ids: string[], operation: WriteRequest['operation']): Promise<void> {
    const { deleted } = await this.send(operation);
    const present = ids.flatMap((id) => this.expected.get(id) ?? []);
    const lasting = present.filter(({ life }) => life === undefined);
    if (deleted < lasting.length || deleted > present.length)
      fail(`A tenant is wrong: ${this.name} lost ${deleted} of ${JSON.stringify(present)}`);
    for (const id of ids) this.expected.delete(id);
    this.deletions += Number(operation?.case === 'deleteTenant');
  }

  /** A search runs beside each try, for its chance to meet the batch. */
  private send(operation: WriteRequest['operation']): Promise<WriteResponse> {
    const { cluster, name } = this;
    const request = { requestId: `r${++this.sent}`, fingerprint: NO_BYTES, operation };
    cluster.world.note(`tenant ${name} asks to ${operation?.case ?? ''} as ${request.requestId}`);
    return this.router.atHome(name, (shard) => (replica, call) => {
      cluster.later(() => this.read(replica, call, 'search').catch(ignoreMoved));
      return write(replica, cluster.cells, { ...request, target: targetOf(shard, COLLECTION, name) }, call);
    });
  }

  /** A point that is seen to be gone leaves the Map, so it must never come back. */
  private async check(): Promise<void> {
    const { cluster, expected, name } = this;
    const startMs = cluster.clocks.nowMs;
    const way = cluster.world.random.pick(['get', 'search'] as const);
    const found = await this.router.atHome(
      name,
      () => (replica, call) => this.read(replica, call, way),
      'any',
    );
    this.reads++;
    for (const id of IDS) {
      const [point, wanted] = [found.find((candidate) => candidate.id === id), expected.get(id)];
      const life = wanted?.life?.upsets === cluster.upsetsOf(name) ? wanted.life : undefined;
      if (point === undefined && wanted?.life !== undefined) {
        if (life && cluster.clocks.nowMs < life.leastEndMs) fail(`Point ${id} of ${name} expired early`);
        expected.delete(id);
        this.expiries++;
      } else if (point?.version !== wanted?.version || point?.vector[0] !== wanted?.value) {
        fail(
          `A tenant is wrong: a ${way} of ${name} gave ${JSON.stringify(point)} for ${JSON.stringify(wanted)}`,
        );
      } else if (life && startMs > life.mostEndMs) {
        fail(`Point ${id} of ${name} has not expired`);
      }
    }
  }

  private async read(replica: Replica, call: Call, way: 'get' | 'search'): Promise<Found> {
    const target = targetOf(replica.machine.shard, COLLECTION, this.name);
    const found: Found =
      way === 'get'
        ? (await get(replica, { target, ids: IDS, withPayload: false, withVector: true }, call)).points
        : (await search(replica, { target, epoch: 0, queries: [ANY_QUERY] }, call)).results[0]!.hits;
    const { clock, view } = replica.machine;
    if (clock.readTimeMs > view.head.timeMs) {
      throw new StatusError(Status.UNAVAILABLE, 'what a replica with a full disk has hidden may come back');
    }
    const [a, b] = GROUPS[0]!.map((id) => found.find((point) => point.id === id)?.vector[0]);
    if (a !== b) fail(`Half a batch: a ${way} of ${this.name} gave ${String(a)} and ${String(b)}`);
    return found;
  }
}
