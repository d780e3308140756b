import { Status } from '@nearcast/platform';
import { encodeStruct, type JsonObject, NO_FLOATS } from '@nearcast/proto';
import type { PointWrite, Quota, ShardCommand, WriteRequest } from '@nearcast/proto/internal';
import type { Random } from '@nearcast/raft/simulation';
import { type Kind, request } from './bench';

/** The spread tenant, and names that are prefixes of each other or hold the keys' separators. */
export const TENANTS = ['', 'a', 'a\0', 'a:b'];
export const IDS = ['p', 'q', 'é\0', 'rr'];
export const SETTINGS = { defaultTtlSeconds: 4, tenantQuota: { maxPoints: 3, maxBytes: 0 } };

export interface ModelPoint {
  version: number;
  value: number;
  payload: JsonObject;
  sparse: Record<string, number>;
  expiresAtMs: number;
}

type Points = Map<string, ModelPoint>;
type Step = [Kind, unknown];

const done = (versions: number[], deleted = 0) => ({ case: 'done', value: { versions, deleted } });

export function bytesIn(points: Points): number {
  let bytes = 0;
  for (const [id, { payload, sparse }] of points) {
    bytes += Buffer.byteLength(id) + 4 + encodeStruct(payload).length + 9 * Object.keys(sparse).length;
  }
  return bytes;
}

/** Makes up a log for tenants that are Maps, from which a point is removed the moment that it expires. */
export class TenantModel {
  readonly points = new Map(TENANTS.map((name): [string, Points] => [name, new Map()]));
  readonly quotas = new Map<string, Quota | undefined>();
  /** How often each status was due, and how many points expired. */
  readonly seen = new Set<Status | 'expiry'>();
  timeMs = 0;
  private lastVersion = 0;
  private readonly writes: Step[] = [];

  constructor(private readonly random: Random) {}

  /** An entry, and what it must come to. */
  next(): [ShardCommand, unknown] {
    const { random } = this;
    // A new leader's estimate may be behind the log.
    const timeMs = Math.max(0, this.timeMs + random.pick([0, 0, 0, 100, 500, 1000, -700]));
    this.timeMs = Math.max(this.timeMs, timeMs);
    for (const points of this.points.values()) {
      for (const [id, { expiresAtMs }] of points) {
        if (expiresAtMs !== 0 && expiresAtMs <= this.timeMs && points.delete(id)) this.seen.add('expiry');
      }
    }
    const dice = random.next();
    if (dice < 0.05)
      return [{ timeMs, kind: { case: 'reclaim', value: { collection: 1, spread: true } } }, done([])];
    if (dice >= 0.15 || this.writes.length === 0) this.writes.push(this.write(random.pick(TENANTS)));
    const [kind, outcome] = dice < 0.15 ? random.pick(this.writes) : this.writes.at(-1)!;
    return [{ timeMs, kind }, outcome];
  }

  private write(tenant: string): Step {
    const { random } = this;
    const points = this.points.get(tenant)!;
    const ask = (operation: WriteRequest['operation']) =>
      request(`r${this.writes.length}`, operation, { tenant });
    const ids = Array.from({ length: random.integer(1, 3) }, () => random.pick(IDS));
    const dice = random.next();
    if (dice < 0.75) {
      const mode = dice < 0.55 ? 'upsert' : 'update';
      const [writes, outcome] = this.put(tenant, mode, ids);
      return [ask({ case: mode, value: { points: writes } }), outcome];
    }
    if (dice < 0.85 || tenant === '') {
      return [
        ask({ case: 'delete', value: { ids } }),
        done([], ids.filter((id) => points.delete(id)).length),
      ];
    }
    if (dice < 0.94) {
      const quota = random.pick([undefined, { maxPoints: 1, maxBytes: 0 }, { maxPoints: 0, maxBytes: 70 }]);
      this.quotas.set(tenant, quota);
      return [ask({ case: 'setQuota', value: { quota } }), done([])];
    }
    const { size } = points;
    points.clear();
    if (dice < 0.97) this.quotas.delete(tenant);
    return [ask({ case: dice < 0.97 ? 'deleteTenant' : 'deleteAll', value: {} }), done([], size)];
  }

  private put(tenant: string, mode: 'upsert' | 'update', ids: string[]): [PointWrite[], unknown] {
    const { random } = this;
    const before = this.points.get(tenant)!;
    const after = new Map(before);
    let code: Status | undefined;
    const writes = ids.map((id, position): PointWrite => {
      const present = after.get(id);
      const base = mode === 'update' ? present : undefined;
      const value = mode === 'upsert' || random.chance(0.5) ? random.integer(0, 2) : undefined;
      const payload = { [random.pick(['x', 'y'])]: 'z'.repeat(random.integer(0, 20)) };
      const [name, weight] = [random.pick(['s', 't']), random.integer(0, 2)];
      const ttlSeconds = random.pick([undefined, undefined, 0, 1, 2]);
      const ifVersion = random.chance(0.15) ? random.pick([present?.version ?? 0, 0]) : undefined;
      if (ifVersion !== undefined && ifVersion !== (present?.version ?? 0)) code ??= Status.ABORTED;
      if (mode === 'update' && present === undefined) code ??= Status.NOT_FOUND;

      const life = ttlSeconds ?? SETTINGS.defaultTtlSeconds;
      after.set(id, {
        version: this.lastVersion + position + 1,
        value: value ?? base?.value ?? NaN,
        payload: { ...base?.payload, ...payload },
        sparse: Object.fromEntries(
          Object.entries({ ...base?.sparse, [name]: weight }).filter(([, some]) => some > 0),
        ),
        expiresAtMs: base && ttlSeconds === undefined ? base.expiresAtMs : life && this.timeMs + 1000 * life,
      });
      const vector = value === undefined ? NO_FLOATS : Float32Array.of(value);
      const sparse = [
        { name, indices: weight > 0 ? [7] : [], values: weight > 0 ? Float32Array.of(weight) : NO_FLOATS },
      ];
      return { id, vector, payload: encodeStruct(payload), sparse, ttlSeconds, ifVersion, position };
    });

    const { maxPoints, maxBytes } = this.quotas.get(tenant) ?? SETTINGS.tenantQuota;
    const isOver = (limit: number, from: number, to: number) =>
      tenant !== '' && limit > 0 && to > Math.max(from, limit);
    if (isOver(maxPoints, before.size, after.size) || isOver(maxBytes, bytesIn(before), bytesIn(after)))
      code ??= Status.RESOURCE_EXHAUSTED;
    if (code !== undefined) {
      this.seen.add(code);
      return [writes, { case: 'refused', value: { code, message: expect.any(String) } }];
    }
    this.points.set(tenant, after);
    return [writes, done(ids.map(() => ++this.lastVersion))];
  }
}
