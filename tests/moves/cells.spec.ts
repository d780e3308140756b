import { clusteredVectors, eventually, startCluster, startServe, type TestServer } from '../testing';
import { idsOf } from '../testing/api-transports';
import { Ledger, names, persist } from '../testing/ledger';

const DIMENSION = 4;
const CLUSTERS = 16;
const VECTORS = clusteredVectors({ count: 30_000, dimension: DIMENSION }).slice(20_000);

/** Queries that aim at one of the clusters of a ledger's points, and are not among them. */
const regionOf = (cluster: number) => VECTORS.filter((_, at) => at % CLUSTERS === cluster % CLUSTERS);

async function loaded(server: TestServer, count: number): Promise<Ledger> {
  const ledger = await new Ledger(server.client, 'docs', DIMENSION).create();
  await ledger.upsert(names('p', count));
  await server.client.optimizeCollection({ collection: 'docs' });
  return ledger;
}

const describeDocs = ({ client }: TestServer) => persist(() => client.getCollection({ collection: 'docs' }));
const epochOf = async (server: TestServer): Promise<number> => (await describeDocs(server)).routing.epoch;

async function searchAll({ client }: TestServer, vectors: number[][], settings = {}): Promise<any[]> {
  const searches = vectors.map((vector) => ({ vector, with_payload: false, ...settings }));
  return (await persist(() => client.searchBatch({ collection: 'docs', searches }))).results;
}

/** Searches until the returned function is called. Every answer must have 10 different hits. */
function keepSearching(server: TestServer, vectors: number[][]): () => Promise<void> {
  const state = { running: true };
  const searching = (async () => {
    for (let first = 0; state.running; first = (first + 100) % vectors.length) {
      for (const { hits } of await searchAll(server, vectors.slice(first, first + 100)))
        expect(new Set(idsOf(hits)).size).toBe(10);
    }
  })();
  searching.catch(() => undefined);
  return () => ((state.running = false), searching);
}

async function expectAtRest(server: TestServer, ledger: Ledger): Promise<number[]> {
  const copies = await eventually(async () => {
    const { routing, shards } = await describeDocs(server);
    expect(routing.state).toBe('ROUTING_STATE_ROUTED');
    const counts: number[] = shards.map((shard: any) => shard.copy_count);
    expect(counts.reduce((a, b) => a + b)).toBe(ledger.points.size);
    return counts;
  });
  await ledger.expectIntact();
  return copies;
}

describe('one process with 8 shards', () => {
  let server: TestServer;
  let ledger: Ledger;
  beforeAll(async () => {
    server = await startServe({ shards: 8, trainingThreshold: 100, rebalanceEvery: '300ms' });
    ledger = await loaded(server, 8000);
  });

  /** The work is the searches that shards serve, as the plans of the answers list them. */
  async function measure(vectors: number[][]) {
    const exact = await searchAll(server, vectors, { quality: 'exact' });
    const results = await searchAll(server, vectors, { explain: true });
    const asked = results.flatMap(({ plan }) => plan.rankings[0].shards.map(({ shard }: any) => shard));
    const hottest = Math.max(
      ...[...new Set(asked)].map((id) => asked.filter((other) => other === id).length),
    );
    const found = results.flatMap(({ hits }, at) =>
      hits.filter(({ distance }: any) => distance <= exact[at].hits.at(-1).distance),
    );
    return { hottest, share: hottest / asked.length, recall: found.length / (10 * vectors.length) };
  }

  it("halves the hottest shard's share of the work when all queries aim at one region, unless paused", async () => {
    const [unseen, load] = [regionOf(0).slice(0, 200), regionOf(0).slice(200)];
    const [before, epoch] = [await measure(unseen), await epochOf(server)];
    await server.client.call('PauseRebalancing', {});
    const stopSearching = keepSearching(server, load);
    await eventually(async () => {
      const { steps } = await server.client.call('PlanRebalancing', {});
      const description = expect.stringMatching(/^Move \d+ cells of collection "docs".* their searches/);
      expect(steps).toMatchObject([{ kind: 'move-cells', description }]);
    });
    expect(server.logs()).not.toContain('regrouping cells');

    await server.client.call('ResumeRebalancing', {});
    await eventually(async () => (await epochOf(server)) > epoch);
    await stopSearching();
    const copies = await expectAtRest(server, ledger);
    const after = await measure(unseen);
    expect(after.share).toBeLessThanOrEqual(before.share / 2);
    expect(after.hottest).toBeLessThan(0.75 * before.hottest);
    expect(after.recall).toBeGreaterThanOrEqual(before.recall - 0.02);
    expect(Math.max(...copies.map((count) => Math.abs(count / 1000 - 1)))).toBeLessThan(0.2);
    expect(server.logs().split('training cells')).toHaveLength(2);
  });

  it('evens out shards that deletions have made uneven, without training', async () => {
    const [{ hits }] = await searchAll(server, [regionOf(5)[0]!], { k: 700, quality: 'exact' });
    await ledger.delete(idsOf(hits));
    await eventually(() => server.logs().includes('to even out their sizes'));
    await eventually(async () => {
      const copies = await expectAtRest(server, ledger);
      expect(Math.max(...copies.map((count) => Math.abs((8 * count) / 7300 - 1)))).toBeLessThanOrEqual(0.15);
    });
    expect(server.logs().split('training cells')).toHaveLength(2);
  });
});

// Each node has two shards, of one replica, so each is both a source and a target. tests/long/crashes.spec.ts kills
// during the moves that follow a training.
describe('a move of cells for load', () => {
  let server: TestServer;
  let ledger: Ledger;
  let regions = 0;
  beforeAll(async () => {
    const shape = { nodes: 2, replicas: 1, coordinators: 1, shards: 4 };
    server = await startCluster({
      ...shape,
      trainingThreshold: 100,
      rebalanceEvery: '200ms',
      deadNodeAfter: '4s',
    });
    ledger = await loaded(server, 6000);
  });

  /** Heats new regions until a move logs the line, and then strikes. Returns the log from that line on. */
  async function strikeAt(line: string, strike: () => unknown): Promise<() => string> {
    const start = server.logs().length;
    for (let isSeen = false; !isSeen;) {
      const stopSearching = keepSearching(server, regionOf(regions++));
      const patience = { intervalMs: 1, timeoutMs: 15_000 };
      isSeen = await eventually(() => server.logs().includes(line, start), patience).catch(() => false);
      const stopped = stopSearching();
      if (isSeen) await strike();
      else await stopped;
      stopped.catch(() => undefined);
    }
    return () => server.logs().slice(server.logs().indexOf(line, start));
  }

  it.each([
    ['shard-0', 'copying'],
    ['shard-1', 'fencing'],
    ['coordinator-0', 'retiring'],
  ])('ends, and loses nothing, when %s is killed at %s', async (name, step) => {
    await strikeAt(`"step":"${step}"`, async () => {
      const writing = ledger.upsert(names('w', 40));
      await server.child(name).restart();
      await writing;
    });
    await expectAtRest(server, ledger);
    expect(await server.client.call('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
  });

  it('is undone when a node stays silent during the copying', async () => {
    const node = server.child('shard-1');
    let epoch: number;
    let log: () => string;
    do {
      await expectAtRest(server, ledger);
      epoch = await epochOf(server);
      log = await strikeAt('regrouping cells', () => node.pause());
      await eventually(() => /"step":"(opening|undoing)"/.test(log()));
      node.resume();
    } while (log().includes('"step":"opening"'));
    await expectAtRest(server, ledger);
    expect(await epochOf(server)).toBe(epoch);
    expect(await server.client.call('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
  });
});
