/** One process changes shape with collections of unusual indexes, and with cells that their points no longer fit. */
import { eventually, startServe, type TestServer } from '../testing';
import { names } from '../testing/ledger';
import { contentsOf, expectConsistent } from '../operations/contents';

const DIMENSION = 16;
const IDS = names('p', 320);
const scattered = (nth: number) =>
  Array.from({ length: DIMENSION }, (_, at) => Math.sin((nth + 1) * (at + 1)));
const bitsOf = (nth: number) => Array.from({ length: DIMENSION }, (_, at) => ((nth + 1) >> at) & 1);

interface Kind {
  settings?: object;
  tenant?: string;
  vectorOf?: (nth: number) => number[];
  /** How many points stay once the cells are trained. */
  kept?: number;
}

const KINDS: Record<string, Kind> = {
  emptied: { kept: 0 },
  lone: { kept: 1 },
  thinned: { kept: 7 },
  identical: { vectorOf: () => scattered(0) },
  shared: { settings: { multi_tenant: true, quantization: 'rabitq' }, tenant: '$shared' },
  hamming: { settings: { metric: 'hamming' }, vectorOf: bitsOf },
  ivf: { settings: { index: { type: 'ivf' }, quantization: 'product', metric: 'dot' } },
};

let server: TestServer;
let before: object[];

function everything(): Promise<object[]> {
  return Promise.all(
    Object.keys(KINDS).map(async (collection) => {
      const { metric, index, quantization } = await server.client.getCollection({ collection });
      return {
        collection,
        metric,
        index,
        quantization,
        contents: await contentsOf(server.client, collection),
      };
    }),
  );
}

async function expectIntactOn(count: number): Promise<void> {
  await eventually(async () => {
    const { shards, jobs } = await server.client.getCluster();
    expect({ jobs, shards: shards.length }).toEqual({ jobs: [], shards: count });
  });
  expect(await everything()).toEqual(before);
  await expectConsistent(server.client);
}

beforeAll(async () => {
  server = await startServe({ shards: 3, trainingThreshold: 100, rebalanceEvery: '300ms' });
  const { client } = server;
  for (const [collection, kind] of Object.entries(KINDS)) {
    const { settings, tenant = '', vectorOf = scattered, kept = IDS.length } = kind;
    await client.createCollection({ name: collection, dimension: DIMENSION, ...settings });
    await client.upsert({
      collection,
      tenant,
      points: IDS.map((id, nth) => ({ id, vector: vectorOf(nth) })),
    });
    await client.optimizeCollection({ collection });
    expect((await client.getCollection({ collection })).routing.state).toBe('ROUTING_STATE_ROUTED');
    if (kept < IDS.length) await client.delete({ collection, ids: IDS.slice(kept) });
    expect(Object.keys((await contentsOf(client, collection))[tenant]!.points)).toHaveLength(kept);
  }
  before = await everything();
  await client.call('CreateBackup', { name: 'all' });
});

it.each([2, 1, 3])('keep their points when the shards become %i', async (shards) => {
  await server.client.call('ReshapeCluster', { shards });
  await expectIntactOn(shards);
});

it('are restored over themselves while the shards become 1', async () => {
  await server.client.call('ReshapeCluster', { shards: 1 });
  await server.client.call('RestoreBackup', { name: 'all', overwrite: true });
  await expectIntactOn(1);
});
