import { join } from 'node:path';
import { Call, GrpcNetwork, silentLogger } from '@nearcast/platform';
import { ShardControlService, Tally } from '@nearcast/proto/internal';
import { decodeKey, encodeKey, pages, prefixRange, type Row, Store } from '@nearcast/store';
import { crc32 } from '@node-rs/crc32';
import { eventually, finished, launch, releaseLater, startCluster, type TestServer } from '../testing';
import { Ledger, names } from '../testing/ledger';

const clusterToken = 'the-token-of-this-test';

let server: TestServer;
let ledger: Ledger;
beforeAll(async () => {
  server = await startCluster({
    nodes: 3,
    replicas: 3,
    coordinators: 1,
    shards: 2,
    trainingThreshold: 100,
    clusterToken,
  });
  ledger = await new Ledger(server.client, 'docs').create();
  await ledger.upsert(names('p', 600));
  await server.client.optimizeCollection({ collection: 'docs' });
});

const CONSISTENT = { consistent: true, mismatches: [] };
const verify = (options = {}) => server.client.call('VerifyCluster', options);
const verifyCommand = (...flags: string[]) =>
  finished(launch(['verify', '--url', server.httpAddress, ...flags]));

async function nodeId(name: string): Promise<string> {
  return (await server.client.getCluster()).nodes.find((node: any) => node.name === name).id;
}

/** Changes the first row of a shard's table on a stopped node, past the store's own checksum. Returns its key. */
async function tamper(node: string, shard: number, table: string, change: (value: Buffer) => Uint8Array) {
  const format = { name: 'nearcast-shard', version: 1 };
  const store = await Store.open(join(server.child(node).folder, 'state'), { format });
  const rows: Row[] = [];
  for await (const page of pages(store, prefixRange(encodeKey(shard, 'data')), { rows: 10_000 }))
    rows.push(...page);
  const row = rows.find(({ key }) => decodeKey(key).includes(table))!;
  await store.write([{ key: row.key, value: change(row.value) }]);
  await store.close();
  return decodeKey(row.key);
}

it('finds healthy replicas consistent while writes go on', async () => {
  const stopWriting = ledger.keepWriting();
  for (let round = 0; round < 3; round++) expect(await verify({ deep: true })).toEqual(CONSISTENT);
  await stopWriting();
  expect(await verifyCommand()).toMatchObject({ code: 0, stdout: 'All replicas agree.\n' });
});

it('does not call a cluster consistent while a replica cannot be asked', async () => {
  const node = await nodeId('shard-2');
  server.child('shard-2').pause();
  const { consistent, mismatches } = await verify({ repair: true });
  server.child('shard-2').resume();
  expect(consistent).toBe(false);
  expect(mismatches).toMatchObject(
    [0, 1].map((shard) => ({ kind: 'MISMATCH_KIND_UNREACHABLE', shard, node, rebuilding: false })),
  );
  await eventually(async () => expect(await verify()).toEqual(CONSISTENT));
});

it('names the replica and the bucket that differ, and rebuilds them from healthy replicas', async () => {
  await server.stop();
  await tamper('shard-2', 1, 'tally', (value) => {
    const tally = Tally.decode(value);
    return Tally.encode({ ...tally, checksums: tally.checksums.with(5, (tally.checksums[5]! ^ 1) >>> 0) });
  });
  // The node that leads shard 0, so the repair has to move the leadership first.
  const key = await tamper('shard-0', 0, 'v', (value) => Buffer.alloc(value.length, 1));
  await server.start();

  const collection = 'docs';
  const diverged = { kind: 'MISMATCH_KIND_DIVERGED', shard: 1, node: await nodeId('shard-2'), buckets: [5] };
  const buckets = [crc32(key.at(-1) as string) % 64];
  const damaged = {
    kind: 'MISMATCH_KIND_DAMAGED',
    shard: 0,
    node: await nodeId('shard-0'),
    collection,
    buckets,
  };
  expect(await verify()).toMatchObject({ consistent: false, mismatches: [diverged] });
  expect((await verify({ deep: true })).mismatches).toMatchObject([damaged, diverged]);
  expect(await verifyCommand()).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(
      /^diverged: shard 1, node shard-2, collection docs, buckets 5: at log index/,
    ),
    stderr: expect.stringContaining('--repair'),
  });

  const stopWriting = ledger.keepWriting();
  const repair = JSON.parse((await verifyCommand('--deep', '--repair', '--json')).stdout);
  expect(repair.mismatches).toMatchObject([{ rebuilding: true }, { rebuilding: true }]);
  await eventually(async () =>
    (await server.client.getCluster()).jobs.every((job: any) => job.kind !== 'refill'),
  );
  await stopWriting();
  await eventually(async () => expect(await verify({ deep: true })).toEqual(CONSISTENT));
  await ledger.expectIntact();
});

it('finds a copy that no record calls for, on which all replicas agree', async () => {
  const network = GrpcNetwork.dialOnly({ logger: silentLogger(), credential: { tokens: [clusterToken] } });
  releaseLater({ release: () => network.close() });
  await server.stop();
  const collection = (await tamper('shard-0', 0, 'tally', (value) => value)).at(-1) as number;
  await server.start();

  const point = {
    sparse: [],
    remainingMs: 0,
    id: 'stray',
    version: 1,
    vector: new Float32Array(ledger.dimension).fill(1),
  };
  await eventually(async () => {
    const { id, nodes, shards } = await server.client.getCluster();
    for (const shard of shards) {
      const { address } = nodes.find((node: any) => node.id === shard.leader);
      const rows = [{ sequence: 1, collection, point }];
      const request = { address: { clusterId: id, shard: shard.id }, source: 99, rows };
      await network.connect(ShardControlService, address, 'query').deliver(request, Call.within(5000));
    }
  });
  expect(await verify()).toEqual(CONSISTENT);
  const stray = { kind: 'MISMATCH_KIND_COPY', detail: expect.stringMatching(/"stray".*should not exist/) };
  expect((await verify({ deep: true })).mismatches).toMatchObject([stray, stray]);
});

it('says what is wrong when --url is not a router', async () => {
  const { code, stderr } = await verifyCommand('--url', server.grpcAddress);
  expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining('must be the HTTP address') });
  expect(await verifyCommand('--url', 'ftp://127.0.0.1')).toMatchObject({ code: 2 });
});
