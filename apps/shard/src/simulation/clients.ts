import { fail } from 'node:assert';
import { Status, StatusError } from '@nearcast/platform';
import { encodeStruct, NO_BYTES, NO_FLOATS } from '@nearcast/proto';
import type { PointWrite, WriteRequest } from '@nearcast/proto/internal';
import { write } from '../replica/writes';
import type { Cluster } from './cluster';
import type { Mover } from './mover';
import { type Effect, PointWatch } from './point-watch';
import { keyFor, type Part, Router } from './router';

const REFUSALS = [Status.ABORTED, Status.NOT_FOUND];

type Operation = Extract<WriteRequest['operation'], { case: 'upsert' | 'update' | 'delete' | 'deleteAll' }>;

/** Of all the parts of a request, or of one. Undefined for a refusal. */
type Answer = { versions: Record<string, number>; deleted: number } | undefined;

interface Request {
  id: string;
  points: PointWatch[];
  operationOn(points: PointWatch[]): Operation;
  /** The first version that any part has given each point. */
  versions: Map<string, number>;
}

/** Writes points, and repeats each request with its id until it is answered. Some are repeated long after, too. */
export class Clients {
  readonly points: PointWatch[];
  writes = 0;
  refusals = 0;
  replays = 0;
  /** What the answers add up to. A request that is applied twice takes the shards beyond it. */
  private changes = 0;
  private readonly answered: { request: Request; answer: string }[] = [];
  private sent = 0;

  constructor(
    private readonly cluster: Cluster,
    mover: Mover,
  ) {
    const length = cluster.shards.length * cluster.world.random.pick([3, 6]);
    this.points = Array.from({ length }, (_, i) => new PointWatch(keyFor(`p${i}`), cluster, mover));
  }

  /** One client, which has one request at a time. */
  async run(isActive: () => boolean): Promise<void> {
    const { random, timeline, electionMs } = this.cluster.world;
    const router = new Router(this.cluster);
    while (isActive()) {
      await timeline.sleep(random.between(0, electionMs / 4));
      const some = [
        ...new Set(Array.from({ length: random.pick([1, 1, 4]) }, () => random.pick(this.points))),
      ];
      const dice = random.next();
      if (dice < 0.03) await this.request(router, this.points, () => ({ case: 'deleteAll', value: {} }));
      else if (dice < 0.17)
        await this.request(router, some, (part) => ({
          case: 'delete',
          value: { ids: part.map(({ id }) => id) },
        }));
      else if (dice < 0.85) await this.put(router, dice < 0.62 ? 'upsert' : 'update', some);
      else if (this.answered.length > 0) await this.replay(router, random.pick(this.answered));
    }
  }

  /** Once every request is answered, and the points that others gave a life have gone. */
  checkChanges(applied: number, mortals: number): void {
    // Each of those points changed twice, and its end is already counted if a deletion of all points came first.
    const uncounted = applied - this.changes - mortals;
    if (uncounted < 0 || uncounted > mortals)
      fail(`Not applied once: the shards have ${applied - mortals} changes, but answered ${this.changes}`);
  }

  /** A write that may be refused keeps to one slot, so that it is never partly applied. */
  private put(router: Router, mode: 'upsert' | 'update', some: PointWatch[]): Promise<void> {
    const { random } = this.cluster.world;
    const isSure = mode === 'upsert' && random.chance(0.7);
    const points = isSure ? some : some.filter(({ slot }) => slot === some[0]!.slot);
    const writes = points.map(({ id, settled }, position): PointWrite => ({
      id,
      sparse: [],
      position,
      vector: mode === 'upsert' || random.chance(0.5) ? Float32Array.of(random.integer(1, 1000)) : NO_FLOATS,
      payload: encodeStruct({ [random.pick(['a', 'b'])]: this.sent }),
      ifVersion: !isSure && random.chance(0.4) ? (settled?.version ?? 0) : undefined,
    }));
    return this.request(router, points, (part) => ({
      case: mode,
      value: { points: part.map((point) => writes[points.indexOf(point)]!) },
    }));
  }

  private async request(
    router: Router,
    points: PointWatch[],
    operationOn: Request['operationOn'],
  ): Promise<void> {
    const { world } = this.cluster;
    const request = { id: `r${++this.sent}`, points, operationOn, versions: new Map() };
    const operation = operationOn(points);
    world.note(`${request.id} asks to ${operation.case} ${points.map(({ id }) => id).join(', ')}`);
    for (const point of points) point.begin();
    const answer = await this.send(router, request);
    world.note(`${request.id} gets ${textOf(answer)}`);
    this.answered.push({ request, answer: textOf(answer) });

    if (answer === undefined) this.refusals++;
    else this.writes++;
    const effects = points.map((_, i) => effectOf(operation, answer, i));
    this.changes += answer?.deleted ?? 0;
    this.changes += effects.filter((effect) => effect.kind === 'put' && effect.value !== undefined).length;
    points.forEach((point, i) => point.end(effects[i]!));
  }

  /** Its slots may since have been dealt to the shards in another way. */
  private async replay(
    router: Router,
    { request, answer }: { request: Request; answer: string },
  ): Promise<void> {
    const again = textOf(await this.send(router, request));
    if (again !== answer) fail(`Not applied once: ${request.id} got ${answer}, then ${again}`);
    this.replays++;
  }

  private async send(router: Router, request: Request): Promise<Answer> {
    const { shards } = this.cluster;
    const isOfAll = request.operationOn([]).case === 'deleteAll';
    const answers = await router.route(() =>
      shards.flatMap((shard) => {
        const points = request.points.filter(({ id }) => router.homeOf(id) === shard);
        return isOfAll || points.length > 0 ? [this.partOf(request, router, shard, points)] : [];
      }),
    );
    if (answers.includes(undefined)) return undefined;
    const versions = answers.flatMap((answer) => Object.entries(answer!.versions)).sort();
    return {
      versions: Object.fromEntries(versions),
      deleted: answers.reduce((sum, answer) => sum + answer!.deleted, 0),
    };
  }

  private partOf(request: Request, router: Router, shard: number, points: PointWatch[]): Part<Answer> {
    const operation = request.operationOn(points);
    const part = { target: router.target(shard), requestId: request.id, fingerprint: NO_BYTES, operation };
    const serve: Part<Answer>['serve'] = async (replica, call) => {
      const response = await write(replica, this.cluster.cells, part, call).catch(ignoreRefusal);
      if (response === undefined) return undefined;
      const versions = response.versions.map((version, nth): [string, number] => [points[nth]!.id, version]);
      for (const [id, version] of versions) {
        const first = request.versions.get(id) ?? version;
        if (first !== version)
          fail(`Not applied once: ${request.id} gave ${id} version ${first}, then ${version}`);
        request.versions.set(id, version);
      }
      return { versions: Object.fromEntries(versions), deleted: response.deleted };
    };
    return { shard, serve };
  }
}

function textOf(answer: Answer): string {
  return JSON.stringify(answer ?? 'refused');
}

function effectOf(operation: Operation, answer: Answer, nth: number): Effect {
  if (answer === undefined) return { kind: 'none' };
  if (operation.case === 'delete' || operation.case === 'deleteAll') return { kind: 'removed' };
  const { id, vector, ifVersion } = operation.value.points[nth]!;
  return { kind: 'put', version: answer.versions[id]!, value: vector[0], ifVersion };
}

function ignoreRefusal(error: unknown): undefined {
  if (!(error instanceof StatusError && REFUSALS.includes(error.code))) throw error;
}
