import fc from 'fast-check';
import { Status } from '../testing';
import { type Contents, contentsOf, expectConsistent } from './contents';
import { TappedCluster } from './tapped-cluster';

const TENANTS = ['$shared', 'alice', 'alice\0b'];
const IDS = ['p', 'q', 'é', 'r', 'rr', 's', 't', 'u'];

const place = fc.constantFrom('a', 'b');
const tenant = fc.constantFrom(...TENANTS);
const ids = fc.uniqueArray(fc.constantFrom(...IDS), { minLength: 1 });
const step = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.record({ kind: fc.constant('upsert'), place, tenant, ids, expires: fc.boolean() }),
  },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant('delete'), place, tenant, ids }) },
  {
    weight: 1,
    arbitrary: fc.record({ kind: fc.constant('quota'), place, maxPoints: fc.integer({ min: 8, max: 9 }) }),
  },
  { weight: 1, arbitrary: fc.record({ kind: fc.constant('drop'), place }) },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant('backup') }) },
  {
    weight: 5,
    arbitrary: fc.record({
      kind: fc.constant('restore'),
      backup: fc.nat(),
      only: fc.option(fc.record({ from: place, into: place, tenant: fc.option(tenant, { freq: 3 }) })),
      overwrite: fc.constantFrom(true, true, true, false),
    }),
  },
);
type Step = typeof step extends fc.Arbitrary<infer Value> ? Value : never;

const OPENING = TENANTS.map((tenant): Step => ({
  kind: 'upsert',
  place: 'a',
  tenant,
  ids: IDS,
  expires: false,
}));

/** A copy of every collection is all that a backup is here. */
interface Saved {
  name: string;
  collections: Map<string, Contents>;
  lastVersion: number;
}

let server: TappedCluster;
let serial = 0;
const seen = new Set<string>();
beforeAll(async () => (server = await TappedCluster.start({ shards: 3, trainingThreshold: 2 })));

class Model {
  collections = new Map<string, Contents>();
  private readonly backups: Saved[] = [];
  /** By collection, tenant and id: no write may give this version or a lower one. */
  private readonly floors = new Map<string, number>();
  private lastVersion = 0;

  async take(step: Step) {
    const { client } = server;
    if (step.kind === 'backup') return this.backUp();
    if (step.kind === 'restore') return this.restore(step);
    const collection = step.place;
    if (step.kind === 'drop') {
      if (this.collections.delete(collection)) await client.deleteCollection({ collection });
      return;
    }
    if (!this.collections.has(collection)) {
      await client.createCollection({
        name: collection,
        dimension: 2,
        metric: 'euclidean',
        multi_tenant: true,
      });
      this.collections.set(collection, {});
    }
    const tenant = step.kind === 'quota' ? 'alice' : step.tenant;
    const contents = this.collections.get(collection)!;
    const held = (contents[tenant] ??= { points: {}, maxPoints: 0 });
    if (step.kind === 'quota') {
      await client.updateTenant({ collection, tenant, quota: { max_points: step.maxPoints } });
      held.maxPoints = step.maxPoints;
    } else if (step.kind === 'delete') {
      await client.delete({ collection, tenant, ids: step.ids });
      for (const id of step.ids) Reflect.deleteProperty(held.points, id);
    } else {
      const points = step.ids.map((id) => {
        const n = ++serial;
        return { id, vector: [n % 7, n % 11], payload: { n }, sparse: { s: { indices: [n], values: [1] } } };
      });
      const ttl_seconds = step.expires ? 3600 : 0;
      const { versions } = await client.upsert({
        collection,
        tenant,
        points: points.map((p) => ({ ...p, ttl_seconds })),
      });
      points.forEach(({ id, ...point }, nth) => {
        const version: number = versions[nth];
        expect(version).toBeGreaterThan(this.floors.get(`${collection}/${tenant}/${id}`) ?? 0);
        this.raise(collection, tenant, id, version);
        held.points[id] = { ...point, version, expires: step.expires };
      });
    }
    if (Object.keys(held.points).length === 0 && held.maxPoints === 0)
      Reflect.deleteProperty(contents, tenant);
  }

  private raise(collection: string, tenant: string, id: string, version: number) {
    const key = `${collection}/${tenant}/${id}`;
    this.floors.set(key, Math.max(version, this.floors.get(key) ?? 0));
    this.lastVersion = Math.max(this.lastVersion, version);
  }

  private async backUp() {
    const name = `backup-${++serial}`;
    await server.client.call('CreateBackup', { name });
    const collections = new Map([...this.collections].map(([key, contents]) => [key, copyOf(contents)]));
    this.backups.push({ name, collections, lastVersion: this.lastVersion });
  }

  private async restore({ backup, only, overwrite }: Extract<Step, { kind: 'restore' }>) {
    if (this.backups.length === 0) await this.backUp();
    const saved = this.backups[backup % this.backups.length]!;
    const tenant = only?.tenant ?? undefined;
    const moves = only ? [only] : [...saved.collections.keys()].map((name) => ({ from: name, into: name }));
    const pick = (contents: Contents | undefined) => (tenant === undefined ? contents : contents?.[tenant]);
    const exists = moves.some(({ into }) => pick(this.collections.get(into)) !== undefined);
    let code = Status.OK;
    if (moves.some(({ from }) => !saved.collections.has(from))) code = Status.NOT_FOUND;
    else if (exists && !overwrite) code = Status.ALREADY_EXISTS;
    else if (moves.some(({ from }) => pick(saved.collections.get(from)) === undefined))
      code = Status.NOT_FOUND;
    seen.add(
      code === Status.OK
        ? `${only ? (tenant?.split('\0')[0] ?? 'one') : 'all'} ${exists ? 'over' : 'anew'}`
        : Status[code],
    );

    const request = {
      name: saved.name,
      overwrite,
      tenant,
      collections: only && [only.from],
      new_name: only?.into,
    };
    const reply = server.client.call('RestoreBackup', request);
    if (code !== Status.OK) {
      await expect(reply).rejects.toMatchObject({ code });
    } else {
      let count = 0;
      for (const { from, into } of moves) {
        const contents = copyOf(saved.collections.get(from)!);
        const restored = tenant === undefined ? contents : { [tenant]: contents[tenant]! };
        this.collections.set(into, { ...(tenant !== undefined && this.collections.get(into)), ...restored });
        for (const { points } of Object.values(restored)) count += Object.keys(points).length;
        for (const name of tenant === undefined ? TENANTS : [tenant]) {
          for (const id of IDS) this.raise(into, name, id, saved.lastVersion);
        }
      }
      expect(await reply).toEqual({ collections: moves.map(({ into }) => into).sort(), point_count: count });
    }
    const { collections } = await server.client.listCollections();
    expect(collections.map(({ name }: any) => name)).toEqual([...this.collections.keys()].sort());
    for (const [name, contents] of this.collections)
      expect(await contentsOf(server.client, name)).toEqual(contents);
  }
}

function copyOf(contents: Contents): Contents {
  return JSON.parse(JSON.stringify(contents));
}

it('restores what a copy of Maps would, and gives out no version again', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 40, maxLength: 40 }), async (steps) => {
      const model = new Model();
      for (const one of [...OPENING, ...steps]) await model.take(one);
      await expectConsistent(server.client);
      for (const collection of model.collections.keys()) await server.client.deleteCollection({ collection });
    }),
    { seed: 1, numRuns: 4, endOnFailure: true },
  );
  const ways = ['one', '$shared', 'alice'].flatMap((what) => [`${what} over`, `${what} anew`]);
  expect([...seen]).toEqual(expect.arrayContaining([...ways, 'all over', 'NOT_FOUND', 'ALREADY_EXISTS']));
});
