import { readdirSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, finished, launch, startCluster, type TestServer } from '../testing';
import { freePort } from '../testing/ports';

const KEY = 'a-key-that-nobody-may-see';
const ODD_TENANT = 'eve\u001b[2J\u009b\u202e';

let server: TestServer;

const start = (...args: string[]) => launch(args, { env: { NEARCAST_URL: server.httpAddress } });
const run = (...args: string[]) => finished(start(...args));
async function output(...args: string[]): Promise<string> {
  const result = await run(...args);
  expect(result).toMatchObject({ code: 0 });
  return result.stdout;
}
const cluster = async () => (await server.rest('GET', '/v1/cluster')).body;
const count = async (collection: string, tenant = '') =>
  (await server.client.count({ collection, tenant })).count;
const points = (length: number) => Array.from({ length }, (_, at) => ({ id: `p${at}`, vector: [at, 1] }));

beforeAll(async () => {
  server = await startCluster(
    { nodes: 3, coordinators: 1, shards: 2, replicas: 2 },
    { NEARCAST_BACKUP_KEY: KEY },
  );
  const { client } = server;
  await client.createCollection({ name: 'docs', dimension: 2, metric: 'dot' });
  await client.createCollection({ name: 'notes', dimension: 2, metric: 'dot', multi_tenant: true });
  await client.upsert({ collection: 'docs', points: points(200) });
  await client.upsert({ collection: 'notes', tenant: ODD_TENANT, points: points(3) });
});

describe('backups', () => {
  it('are created, listed and shown, and their key is nowhere to be read', async () => {
    expect(await output('backup', 'create', 'first')).toMatch(
      /^Backed up 203 points of 2 collections as first/,
    );
    const byTime = JSON.parse(await output('backup', '--collection', 'notes', '--json'));
    expect(byTime).toMatchObject({ name: expect.stringMatching(/^\d{8}T\d{6}Z$/), point_count: 3 });
    expect(await output('backup', 'list')).toMatch(
      /^NAME .*\nfirst +complete .* 203 .* encrypted\n\d{8}T.*\n$/,
    );
    expect(await output('backup', 'show', 'first')).toMatch(/\ndocs +200 +0\nnotes +3 +1\n/);

    const pid = readFileSync(join(server.data, 'coordinator-0', 'pid'), 'utf8').trim();
    expect(readFileSync(`/proc/${pid}/cmdline`, 'utf8') + server.logs()).not.toContain(KEY);
  });

  it('are restored under a new name, and over a tenant only when told', async () => {
    expect(await output('restore', 'first', '--collection', 'docs', '--new-name', 'old')).toBe(
      'Restored 200 points into old.\n',
    );
    expect(await count('old')).toBe(200);

    await server.client.upsert({ collection: 'notes', tenant: ODD_TENANT, points: points(5) });
    const tenant = ['restore', 'first', '--collection', 'notes', '--tenant', ODD_TENANT];
    const refused = await run(...tenant);
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error: .*overwrite/m) });
    expect(await count('notes', ODD_TENANT)).toBe(5);
    const done = await run(...tenant, '--overwrite');
    expect(await count('notes', ODD_TENANT)).toBe(3);
    expect(done.stdout).toContain('eve\\u001b[2J\\u009b\\u202e');
    expect(refused.stderr + done.stderr + done.stdout).toMatch(/^[ -~\n]*$/);
  });

  it('are verified, fail that when damaged, and are deleted', async () => {
    expect(await output('backup', 'verify', 'first')).toContain('intact');
    const folder = join(server.data, 'backups', 'first');
    const files = readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) =>
      join(folder, name),
    );
    const [largest] = files
      .filter((file) => statSync(file).isFile())
      .sort((a, b) => statSync(b).size - statSync(a).size);
    truncateSync(largest!, 100);
    const damaged = await run('backup', 'verify', 'first', '--json');
    expect(damaged).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error: .*first/m) });
    expect(JSON.parse(damaged.stdout).intact).toBe(false);

    await output('backup', 'delete', 'first');
    expect((await server.rest('GET', '/v1/backups/first')).status).toBe(404);
  });
});

describe('rebalancing', () => {
  it('is previewed, waits during a pause, and is shown by status', async () => {
    await output('rebalance', 'pause');
    const before = await cluster();
    const { name } = before.nodes.find(({ id }: any) => id === before.shards[0].replicas[0].node);
    expect(await output('node', 'drain', name, '--dry-run')).toMatch(
      new RegExp(`move-replica .*${name}[^]*Nothing was changed`),
    );
    expect((await cluster()).nodes.filter(({ draining }: any) => draining)).toEqual([]);

    const watch = start('status', '--watch', '--json');
    await watch.printed(/"paused":true/);
    const interrupted = start('node', 'drain', name);
    await eventually(() => interrupted.stderr.includes('nearcast rebalance resume'));
    expect(await interrupted.stop('SIGINT')).toEqual({ code: null, signal: 'SIGINT' });
    expect(interrupted.stderr).toContain('goes on');
    await watch.printed(/"kind":"drain"/);
    expect(await output('status')).toMatch(
      new RegExp(
        `paused[^]*\ndrain ${name}: draining, 0 of \\d replicas[^]*\n${name} +up, draining[^]*\n0 +8,192 `,
      ),
    );
    expect(JSON.parse(await output('rebalance', 'plan', '--json')).steps).not.toEqual([]);

    const drain = start('node', 'drain', name);
    await eventually(() => drain.stderr.includes(`drain ${name}: draining`));
    await output('rebalance', 'resume');
    expect(await finished(drain)).toMatchObject({
      code: 0,
      stdout: `${name} is drained, and can be stopped.\n`,
    });
    expect(JSON.stringify((await cluster()).shards)).not.toContain(before.shards[0].replicas[0].node);
    await watch.stop();

    await output('node', 'remove', name);
    expect((await cluster()).nodes).toHaveLength(2);
  });

  it('reshapes the cluster, and returns when that is done', async () => {
    expect(await output('reshape', '--shards', '3', '--replicas', '1')).toBe(
      'The cluster has 3 shards with 1 replica each.\n',
    );
    expect((await cluster()).shards).toMatchObject(new Array(3).fill({ replicas: [{}] }));
    expect(await count('docs')).toBe(200);
  });
});

describe('a command that cannot be done', () => {
  it.each([
    [['node', 'drain', 'no/\u001b[31mbody'], 1, /no\/\\u001b\[31mbody/],
    [['reshape', '--replicas', '7'], 1, /node/],
    [['reshape'], 2, /expected --shards, --replicas or both/],
    [['reshape', '--shards', '0'], 2, /from 1 to 1024/],
    [['restore', 'first', '--collection', 'notes', '--tenant', '', '--overwrite'], 2, /Expected a name/],
    [['restore', 'first', '--new-name', 'other'], 2, /exactly one --collection/],
    [['backup', 'delete', '..'], 2, /not a name/],
    [['shard', `--backup-key=${KEY}`], 2, /^error: unknown option '--backup-key'\n/],
  ])('says why: %j', async (args, code, message) => {
    expect(await run(...args)).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(message) });
  });

  it('names a server that is not there, even in a watch', async () => {
    const url = `127.0.0.1:${await freePort()}`;
    expect(await run('status', '--watch', '--url', url)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`cannot reach http://${url}`),
    });
  });
});
