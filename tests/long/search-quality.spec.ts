import { clusteredVectors, seededRandom, startServe, type TestServer } from '../testing';
import { idsOf } from '../testing/api-transports';
import { names } from '../testing/ledger';

const DIMENSION = 24;
const COUNT = 6000;

type Points = Map<string, number[]>;

let server: TestServer;
beforeAll(async () => {
  server = await startServe({ shards: 2, logLevel: 'debug' });
});

const euclidean = (a: number[], b: number[]) => a.reduce((sum, x, i) => sum + (x - b[i]!) ** 2, 0);
const negativeDot = (a: number[], b: number[]) => -a.reduce((sum, x, i) => sum + x * b[i]!, 0);

function nearest(points: Points, query: number[], k: number, distance = euclidean): string[] {
  const ranked = [...points].map(([id, vector]) => ({ id, distance: distance(query, vector) }));
  return idsOf(ranked.sort((a, b) => a.distance - b.distance).slice(0, k));
}

function pointsOf(vectors: number[][], prefix = 'p'): Points {
  return new Map(vectors.map((vector, i) => [`${prefix}${i}`, vector]));
}

async function upsert(collection: string, points: Points): Promise<void> {
  await server.client.upsert({ collection, points: [...points].map(([id, vector]) => ({ id, vector })) });
}

async function build(collection: string, points: Points, metric = 'euclidean'): Promise<void> {
  await server.client.createCollection({ name: collection, dimension: DIMENSION, metric });
  await upsert(collection, points);
  await server.client.optimizeCollection({ collection });
}

async function searchAll(collection: string, queries: number[][], options = {}): Promise<string[][]> {
  const searches = queries.map((vector) => ({ vector, with_payload: false, ...options }));
  const { results } = await server.client.searchBatch({ collection, searches });
  return results.map(({ hits }: any) => idsOf(hits));
}

async function recall(collection: string, points: Points, queries: number[][], distance = euclidean) {
  const results = await searchAll(collection, queries);
  expect(results.filter((ids) => ids.length !== 10 || ids.some((id) => !points.has(id)))).toEqual([]);
  const found = results.flatMap((ids, i) =>
    nearest(points, queries[i]!, 10, distance).filter((id) => ids.includes(id)),
  );
  return found.length / (10 * queries.length);
}

const pool = clusteredVectors({ count: 7 * COUNT, dimension: DIMENSION, clusters: 40, spread: 0.6 });
const queries = pool.slice(-200);

it('still gives k hits, and the right ones, when the 500 nearest points are deleted', async () => {
  const points = pointsOf(pool.slice(0, COUNT));
  await build('hole', points);
  const ids = nearest(points, queries[0]!, 500);
  await server.client.delete({ collection: 'hole', ids });
  for (const id of ids) points.delete(id);
  expect(await recall('hole', points, queries.slice(0, 1))).toBeGreaterThanOrEqual(0.8);
  expect(await recall('hole', points, queries)).toBeGreaterThanOrEqual(0.95);
});

it('keeps recall within 0.02 of a fresh build after half the data is replaced ten times', async () => {
  const points = pointsOf(pool.slice(0, COUNT));
  await build('churned', points);
  const random = seededRandom(3);
  for (let round = 0; round < 10; round++) {
    const old = [...points.keys()].map((id) => ({ id, rank: random() })).sort((a, b) => a.rank - b.rank);
    const ids = idsOf(old.slice(0, COUNT / 2));
    const fresh = pointsOf(pool.slice(COUNT + (round * COUNT) / 2).slice(0, COUNT / 2), `r${round}-`);
    await server.client.delete({ collection: 'churned', ids });
    await upsert('churned', fresh);
    for (const id of ids) points.delete(id);
    for (const [id, vector] of fresh) points.set(id, vector);
  }
  await build('fresh', points);
  const expected = await recall('fresh', points, queries);
  expect(await recall('churned', points, queries)).toBeGreaterThanOrEqual(expected - 0.02);
});

describe('degenerate data', () => {
  const twins = names('twin', 3000).map((id): [string, number[]] => [id, pool[0]!]);
  const outliers = pointsOf(
    pool.slice(1, 21).map((vector) => vector.map((x) => Math.fround(x * 1e6))),
    'far',
  );
  const points: Points = new Map([...twins, ...outliers, ...pointsOf(pool.slice(21, 3000))]);
  beforeAll(() => build('degenerate', points));

  it('leaves every duplicate and every outlier reachable', async () => {
    const [duplicates] = await searchAll('degenerate', [pool[0]!], { k: 3000 });
    expect(duplicates!.sort()).toEqual(names('twin', 3000).sort());
    const found = await searchAll('degenerate', [...outliers.values()], { k: 1, quality: 'accurate' });
    expect(found.flat()).toEqual([...outliers.keys()]);
  });

  it('pages an exact search through ties in order of id, without a repeat or a gap', async () => {
    const paged: string[] = [];
    for (let offset = 0; offset < 3000; offset += 250) {
      paged.push(...(await searchAll('degenerate', [pool[0]!], { k: 250, offset, quality: 'exact' }))[0]!);
    }
    expect(paged).toEqual(names('twin', 3000).sort());
  });

  it('scrolls through every point once', async () => {
    const scrolled: string[] = [];
    let cursor = '';
    do {
      const page = await server.client.scroll({ collection: 'degenerate', limit: 333, cursor });
      scrolled.push(...idsOf(page.points));
      cursor = page.next_cursor;
    } while (cursor !== '');
    expect(scrolled).toEqual([...points.keys()].sort());
  });

  it('ranks by dot product when lengths differ a hundredfold', async () => {
    const random = seededRandom(5);
    const scaled = pointsOf(
      pool.slice(0, COUNT).map((vector) => {
        const length = 100 ** random();
        return vector.map((x) => Math.fround(x * length));
      }),
    );
    await build('dot', scaled, 'dot');
    expect(await recall('dot', scaled, queries, negativeDot)).toBeGreaterThanOrEqual(0.95);
  });
});

it('gives the same hits after a restart, from checkpoints and not from a rebuild', async () => {
  const points = pointsOf(pool.slice(0, COUNT));
  await build('restarted', points);
  const before = await searchAll('restarted', queries);
  await server.restart();
  const start = server.logs().length;
  expect(await searchAll('restarted', queries)).toEqual(before);
  expect(server.logs().slice(start)).toContain('"from":"checkpoint"');
  expect(server.logs().slice(start)).not.toMatch(/"from":"source"|"type":"rebuilt"/);
});
