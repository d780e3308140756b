/** Real processes back up to a real S3 server, encrypted. A proxy stops them at a chosen request, for the kill. */
import { GetObjectCommand } from '@aws-sdk/client-s3';
import { eventually, startCluster, Status, type TestServer } from '../testing';
import { Chain } from './chain';
import { type Exchange, type Fault, faultyS3 } from './s3-proxy';
import { S3_START_TIMEOUT_MS, type S3Server, startS3 } from './s3-server';

/** More than are read at once, so that the last is still unread while the first are being stored. */
const SHARDS = 6;

const faults: Fault[] = [];
let s3: S3Server;
let location: string;
let server: TestServer;
let chain: Chain;

const backUp = (name: string) => server.client.call('CreateBackup', { name }, { timeoutMs: 100_000 });
const filesOf = async (name: string) => (await s3.keys(location)).filter((key) => key.startsWith(`${name}/`));

/** Resolves with the first request that matches, which is left without an answer. */
function stopAt(on: RegExp) {
  return new Promise<Exchange>((act) => faults.push({ on, times: 1, act }));
}

async function killLeader() {
  const { coordinators, coordinator_leader } = await server.client.getCluster();
  await server.child(coordinators.find(({ id }: any) => id === coordinator_leader).name).kill();
}

/** One attempt's files are all that is left, and they hold a prefix of the chain. */
async function expectFinished(name: string, least: number) {
  const attempts = (await filesOf(name)).flatMap((key) => key.split('.').slice(1, -1));
  expect(new Set(attempts).size).toBe(1);
  await chain.expectPrefixIn(name, least);
}

beforeAll(async () => {
  s3 = await startS3();
  location = await s3.newLocation();
  const { endpoint } = await faultyS3(s3.endpoint, faults);
  const place = { backups: location, s3Endpoint: endpoint, backupKey: 'a key of sixteen characters or more' };
  server = await startCluster({ nodes: 3, coordinators: 3, shards: SHARDS, ...place }, s3.env);
  chain = await Chain.create(server.client);
}, S3_START_TIMEOUT_MS);

afterEach(() => faults.splice(0));

it("a backup is finished though the coordinators' leader is killed before, during and after its writing", async () => {
  const name = 'leader';
  const least = chain.length;
  const checkingName = stopAt(/^GET .*prefix=[^&]*leader/);
  const storingPart = stopAt(/^PUT .*\/leader\/shard-/);
  const committing = stopAt(/^PUT .*\/leader\/nearcast-manifest/);
  const backup = backUp(name);

  await checkingName;
  await killLeader();
  await chain.during(() => storingPart);
  await killLeader();
  const manifest = await committing;
  await manifest.ask();
  const files = await filesOf(name);
  await killLeader();

  expect(await backup).toMatchObject({ state: 'BACKUP_STATE_COMPLETE', encrypted: true });
  expect(files).toEqual(expect.arrayContaining(await filesOf(name)));
  await expectFinished(name, least);
});

it('what is stored is encrypted', async () => {
  const [, Bucket, prefix] = /^s3:\/\/([^/]+)\/(.*)$/.exec(location)!;
  const Key = `${prefix}/leader/nearcast-manifest.json`;
  const { Body } = await s3.client.send(new GetObjectCommand({ Bucket, Key }));
  const { encryption, summary } = JSON.parse(await Body!.transformToString());
  expect(encryption).not.toBeNull();
  expect(Buffer.from(summary, 'base64').includes((await server.client.getCluster()).id)).toBe(false);
  expect(await server.client.call('VerifyBackup', { name: 'leader' })).toMatchObject({ intact: true });
});

it('a backup is finished though a node is killed with a snapshot that is yet to be read', async () => {
  const name = 'source';
  const least = chain.length;
  const parts: Exchange[] = [];
  faults.push({ on: /^PUT .*\/source\/shard-/, times: 4, act: (exchange) => parts.push(exchange) });
  const backup = backUp(name);
  await chain.during(() => eventually(() => parts.length === 4));
  const { nodes, shards } = await server.client.getCluster();
  await server.child(nodes.find(({ id }: any) => id === shards[SHARDS - 1].leader).name).kill();
  await Promise.all(parts.map((part) => part.pass()));
  await backup;
  await expectFinished(name, least);
});

it('a backup is finished though the place goes away for a while', async () => {
  const name = 'target';
  const outage: Fault = { on: /./, times: 0, act: ({ response }) => response.destroy() };
  faults.push(outage);
  const storingPart = stopAt(/^PUT .*\/target\/shard-5/);
  const backup = backUp(name);
  const { response } = await storingPart;
  outage.times = undefined;
  response.destroy();
  await eventually(async () => {
    const failing = { kind: 'backup', subject: name, error: expect.stringContaining(location) };
    expect((await server.client.getCluster()).jobs).toContainEqual(expect.objectContaining(failing));
  });
  outage.times = 0;
  await backup;
  await expectFinished(name, chain.length);
});

it('a cancelled backup is rolled back though the place refuses at first and the leader is killed', async () => {
  const name = 'cancelled';
  const storingContents = stopAt(/^PUT .*\/cancelled\/contents/);
  const refusal: Fault = { on: /^DELETE /, act: (exchange) => exchange.refuse(403, 'AccessDenied') };
  faults.push(refusal);
  const outcome = backUp(name).catch((error: unknown) => error);
  await storingContents;
  await expect(server.client.call('DeleteBackup', { name })).rejects.toMatchObject({
    code: Status.UNAVAILABLE,
    details: expect.stringMatching(/goes on as a job.*AccessDenied/),
  });
  expect(await outcome).toMatchObject({ code: Status.ABORTED });
  expect(await filesOf(name)).not.toEqual([]);

  await killLeader();
  refusal.times = 0;
  await eventually(async () => {
    const { jobs } = await server.client.getCluster();
    expect(jobs.filter(({ subject }: any) => subject === name)).toEqual([]);
  });
  expect(await filesOf(name)).toEqual([]);
});

it('the replicas verify after all that', async () => {
  await eventually(async () => {
    expect(await server.client.call('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
  });
});
