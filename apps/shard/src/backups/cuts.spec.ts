import { slotOf, SlotSet } from '@nearcast/placement';
import { Status } from '@nearcast/platform';
import { decodeStruct } from '@nearcast/proto';
import {
  BackupPage,
  type BackupTenant,
  type CutCursor,
  type ReadCutResponse,
} from '@nearcast/proto/internal';
import { Store } from '@nearcast/store';
import fc from 'fast-check';
import { search } from '../replica/searches';
import { COLLECTION } from '../simulation/collection';
import { ANY_QUERY } from '../simulation/mortals';
import { RECORDS } from '../state/layout';
import { catalog, point } from '../testing/bench';
import { LoneShard } from '../testing/lone-shard';
import { takeImage } from './cut-image';
import { Cuts } from './cuts';
import { readPage } from './read-page';

const HOUR_MS = 3_600_000;
const CUT_TIME_MS = 1_800_000_000_000;

let shard: LoneShard;
let cuts: Cuts;

beforeEach(async () => {
  shard = await LoneShard.open();
  cuts = new Cuts();
});

afterEach(async () => {
  await cuts.closeAll();
  await shard.close();
});

const named = (id = 'cut') => ({ address: shard.target('').address, id });
const hold = (leaseMs = HOUR_MS, id?: string) =>
  cuts.hold(shard.replica, { cut: named(id), leaseMs }, shard.call);
const request = (cursor?: CutCursor) => ({
  cut: named(),
  collection: COLLECTION,
  cutTimeMs: CUT_TIME_MS,
  cursor,
});
const aborted = (message: RegExp) => ({ code: Status.ABORTED, message: expect.stringMatching(message) });

async function readAll(read = (cursor?: CutCursor) => cuts.read(request(cursor), shard.call)) {
  const responses: ReadCutResponse[] = [await read()];
  while (responses.at(-1)!.next) responses.push(await read(responses.at(-1)!.next));
  const pieces = responses.flatMap(({ page }) => BackupPage.decode(page).tenants);
  return { responses, pieces };
}

const idsOf = (pieces: BackupTenant[]) =>
  pieces.flatMap(({ name, points }) => points.map(({ id }) => `${name}/${id}`));

describe('a barrier', () => {
  it('holds every kind of write, and no search, even one that must log the time', async () => {
    await shard.upsert('', [point('stays', 1), { ...point('expires', 1), ttlSeconds: 1 }]);
    await hold();
    const { replica, call } = shard;
    const { logIndex } = replica.machine.view;
    const writes = [
      shard.upsert('', [point('late', 1)]),
      shard.upsert('alice', [point('late', 1)]),
      shard.write('', { case: 'delete', value: { ids: ['stays'] } }),
      shard.write('bob', { case: 'setQuota', value: { quota: { maxPoints: 1, maxBytes: 0 } } }),
    ];

    shard.clock.pass(2000);
    const { results } = await search(
      replica,
      { target: shard.target(''), epoch: 0, queries: [ANY_QUERY] },
      call,
    );
    expect(results[0]!.hits.map(({ id }) => id)).toEqual(['stays']);
    expect(replica.machine.view.logIndex).toBe(logIndex + 1);

    await cuts.release(named());
    await Promise.all(writes);
    expect(idsOf((await readAll()).pieces)).toEqual(['/expires', '/stays']);
  });

  it('comes after a write that was let in before it, and has yet to find room in the log', async () => {
    const { barrier } = shard.replica;
    let findRoom!: () => void;
    const room = new Promise<void>((resolve) => (findRoom = resolve));
    const before = shard.replica.machine.view.logIndex;
    const admitted = barrier.admit(catalog(9), shard.call, () => room);
    const held = hold();
    await shard.replica.propose({ case: 'tick', value: {} }, shard.call);
    expect(shard.replica.machine.view.logIndex).toBe(before + 1);
    findRoom();
    await Promise.all([admitted, held]);
    expect(shard.replica.machine.view.logIndex).toBe(before + 2);
  });

  it('lets writes go on when its lease lapses, and then cannot be released', async () => {
    const attempt = hold(50).then(async () => {
      await shard.upsert('', [point('a', 1)]);
      return cuts.release(named());
    });
    await expect(attempt).rejects.toMatchObject(aborted(/lease lapsed/));
    await shard.upsert('', [point('b', 1)]);
  });

  it('is broken by the next barrier, and ended by closing the cut', async () => {
    await hold();
    await hold(HOUR_MS, 'next');
    await expect(cuts.release(named())).rejects.toMatchObject({ code: Status.ABORTED });
    const write = shard.upsert('', [point('a', 1)]);
    await cuts.close(named('next'));
    expect((await write).versions).toEqual([1]);
  });
});

describe('the snapshot of a cut', () => {
  it('is closed when nobody asks for it, so that a purge can finish', async () => {
    cuts = new Cuts(20);
    await hold();
    const { store } = shard.replica.machine.state;
    if (!(store instanceof Store)) throw new Error('a lone shard has a real store');
    await store.scrub();
    await expect(readAll()).rejects.toMatchObject(aborted(/no longer has the snapshot/));
  });

  it('outlives its collection, and has versions, quotas and the rest of each life', async () => {
    const sparse = [{ name: 's', indices: [3], values: Float32Array.of(2) }];
    await shard.upsert('alice', [{ ...point('a', 7, { n: 1 }), sparse, ttlSeconds: 60 }]);
    await shard.upsert('gone', [{ ...point('g', 1), ttlSeconds: 5 }]);
    await shard.write('bob', { case: 'setQuota', value: { quota: { maxPoints: 5, maxBytes: 0 } } });
    shard.clock.pass(10_000);
    await hold();
    expect(await cuts.release(named())).toMatchObject({
      lastVersion: 2,
      collections: [COLLECTION],
      points: [2],
    });
    await shard.replica.propose(catalog(9, []), shard.call);
    await shard.replica.machine.sweepAll();

    const { pieces, responses } = await readAll();
    expect(responses).toMatchObject([{ points: 1, tenants: 2 }]);
    expect(pieces).toMatchObject([
      { name: 'alice', points: [{ id: 'a', version: 1, sparse, expiresAtMs: CUT_TIME_MS + 50_000 }] },
      { name: 'bob', quota: { maxPoints: 5 }, points: [] },
    ]);
    expect([...pieces[0]!.points[0]!.vector]).toEqual([7]);
    expect(decodeStruct(pieces[0]!.points[0]!.payload!)).toEqual({ n: 1 });
  });

  it('reports a record that has lost its vector', async () => {
    await shard.upsert('', [point('a', 1)]);
    const { machine } = shard.replica;
    const key = machine.table({ collection: COLLECTION, part: RECORDS }).vectors.key('a');
    await machine.state.store.write([{ key, value: undefined }]);
    await hold();
    await expect(readAll()).rejects.toMatchObject({ code: Status.DATA_LOSS });
  });

  it('gives each point of an owned slot once, in bounded pages', async () => {
    const sizes = {
      '': [700, 3000],
      a: [3, 10],
      'a\0': [40, 60_000],
      ab: [12, 200_000],
      b: [600, 10],
      c: [1, 10],
    };
    const written: [string, string][] = [];
    for (const [tenant, [length, bytes]] of Object.entries(sizes)) {
      const ids = Array.from({ length: length! }, (_, i) => `p${i}`).sort();
      await shard.upsert(
        tenant,
        ids.map((id) => point(id, 1, { text: 'x'.repeat(bytes!) })),
      );
      written.push(...ids.map((id): [string, string] => [tenant, id]));
    }
    const image = await takeImage(shard.replica.machine);
    const { name } = image.specs.get(COLLECTION)!;
    const property = fc.asyncProperty(fc.integer({ min: 1, max: 3 }), fc.nat(2), async (every, offset) => {
      const slots = SlotSet.where((slot) => (slot + offset) % every === 0);
      const { pieces, responses } = await readAll((cursor) =>
        readPage({ ...image, slots }, request(cursor), shard.call),
      );
      const owned = written.filter(([tenant, id]) => slots.has(slotOf(name, tenant || id)));
      expect(idsOf(pieces)).toEqual(owned.map(([tenant, id]) => `${tenant}/${id}`));
      for (const [nth, piece] of pieces.entries())
        expect(piece.more).toBe(piece.name !== '' && pieces[nth + 1]?.name === piece.name);
      const tenants = new Set(owned.map(([tenant]) => tenant).filter(Boolean));
      expect(responses.reduce((sum, response) => sum + response.tenants, 0)).toBe(tenants.size);
      expect(Math.max(...responses.map(({ page }) => page.length))).toBeLessThan(2.5 * 2 ** 20);
    });
    await fc
      .assert(property, { seed: 1, numRuns: 6, examples: [[1, 0]] })
      .finally(() => image.snapshot.close());
  });
});
