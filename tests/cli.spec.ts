import { execSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { eventually, finished, launch, ROOT, startServe, temporaryFolder, TestProcess } from './testing';
import { freePort, heldPort } from './testing/ports';

const FREE_PORTS = ['--grpc-port=0', '--http-port=0'];

const run = (args: string[], env?: NodeJS.ProcessEnv) =>
  finished(launch(args, { env, cwd: temporaryFolder() }));

/** One line, so no stack. */
const failure = (code: number, pattern: RegExp) => ({
  code,
  stdout: '',
  stderr: expect.stringMatching(new RegExp(`^error: .*${pattern.source}.*\\n$`)),
});

describe('the command line', () => {
  it('prints its version', async () => {
    const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    expect(await run(['--version'])).toMatchObject({ code: 0, stdout: `${version}\n` });
  });

  it('explains a command, with an example', async () => {
    const stdout = expect.stringMatching(/--grpc-port <port>[^]*Example:\n {2}nearcast serve --/);
    expect(await run(['serve', '--help'])).toMatchObject({ code: 0, stdout });
  });

  it.each([
    [[], /Usage: nearcast/],
    [['srve'], /Did you mean serve/],
    [['serve', '--shard', '2'], /Did you mean --shards/],
    [['serve', '--peer-port', '1'], /unknown option/],
    [['serve', 'extra'], /too many arguments/],
  ])('refuses %j', async (args, message) => {
    expect(await run(args)).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  });

  it('names a wrong setting and its source', async () => {
    expect(await run(['serve'], { NEARCAST_SHARDS: 'many' })).toMatchObject(
      failure(2, /NEARCAST_SHARDS: expected/),
    );
  });

  it('prefers a flag to a variable, and that to the file', async () => {
    const cwd = temporaryFolder();
    writeFileSync(
      join(cwd, 'nearcast.yaml'),
      'data: file\nshards: 2\ngrpc-port: 0\nhttp-port: 0\nlog-format: json',
    );
    const env = { NEARCAST_DATA: 'variable', NEARCAST_SHARDS: '3' };
    const { http } = await launch(['serve', '--config', 'nearcast.yaml', '--data', 'flag'], {
      cwd,
      env,
    }).ready();
    const cluster: any = await (await fetch(`http://${http}/v1/cluster`)).json();
    expect(cluster.shards).toHaveLength(3);
    expect(readdirSync(cwd).sort()).toEqual(['flag', 'nearcast.yaml']);
  });
});

describe('a start that fails says why in one line', () => {
  it.each([
    ['serve', '--grpc-port', '--http-port'],
    ['cluster', '--http-port', '--grpc-port'],
    ['shard', '--peer-port', '--http-port'],
  ])('when %s finds its %s in use', async (command, flag, other) => {
    const port = await heldPort();
    const result = await run([command, `${flag}=${port}`, `${other}=0`]);
    expect(result).toMatchObject(failure(1, new RegExp(`${port}: the port is in use.*${flag}`)));
  });

  it('when the data folder cannot be made', async () => {
    const result = await run(['serve', ...FREE_PORTS, '--data', join(ROOT, 'package.json', 'data')]);
    expect(result).toMatchObject(failure(1, /cannot keep data in .*--data/));
  });

  it('when another server has the data folder, or had it in another layout', async () => {
    const server = await startServe();
    expect(await run(['serve', ...FREE_PORTS, '--data', server.data])).toMatchObject(
      failure(1, /another process/),
    );
    expect(await run(['cluster', ...FREE_PORTS, '--data', server.data])).toMatchObject(
      failure(1, /nearcast serve/),
    );
    await server.client.createCollection({ name: 'unharmed', dimension: 2, metric: 'dot' });
  });

  it.each([
    ['the bundle', []],
    ['the addon', ['dist']],
  ])('when %s is not built', async (_, built) => {
    const cwd = temporaryFolder();
    for (const part of ['bin', 'package.json', ...built])
      cpSync(join(ROOT, part), join(cwd, part), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
    const started = new TestProcess(process.execPath, ['bin/nearcast.js', 'serve', ...FREE_PORTS], { cwd });
    expect(await finished(started)).toMatchObject(failure(1, /not built.*npm run build/));
  });
});

describe('serve', () => {
  it('prints first requests that work, and keeps its data in ./nearcast-data', async () => {
    const cwd = temporaryFolder();
    const server = launch(['serve', ...FREE_PORTS], { cwd });
    await server.printed(/points\/search.*\n/);
    // The lines are split by a shell, as they would be when pasted, but sent without needing curl.
    let reply: any;
    for (const [, line] of server.stdout.matchAll(/^ {2}curl (.*)$/gm)) {
      const [url, , header, , body] = execSync(`printf '%s\\n' ${line}`).toString().split('\n');
      const response = await fetch(url!, { method: 'POST', headers: [header!.split(': ')], body });
      reply = await response.json();
      expect([response.status, reply.error]).toEqual([200, undefined]);
    }
    expect(reply.hits).toMatchObject([{ id: 'a', payload: { n: 1 } }]);
    expect(readdirSync(join(cwd, 'nearcast-data')).sort()).toEqual(['coordinator', 'shard']);
  });

  /** An upsert whose headers the server has taken, and whose body is still to come. */
  async function serveWithCallInFlight() {
    const server = await startServe();
    await server.client.createCollection({ name: 'docs', dimension: 2, metric: 'dot' });
    const call = request(`http://${server.httpAddress}/v1/collections/docs/points/upsert`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', expect: '100-continue' },
    });
    call.on('error', () => undefined);
    await once(call, 'continue');
    return { server, call };
  }

  it.each(['SIGTERM', 'SIGINT'] as const)(
    'finishes a call in flight after %s, and exits with 0',
    async (signal) => {
      const { server, call } = await serveWithCallInFlight();
      const exited = server.stop(signal);
      await eventually(() => server.logs().includes('"msg":"stopping"'));
      call.end(JSON.stringify({ points: [{ id: 'late', vector: [1, 2] }] }));
      const [response] = await once(call, 'response');
      expect(response.resume().statusCode).toBe(200);
      expect(await exited).toEqual({ code: 0, signal: null });

      expect(server.process.stdout.trim().split('\n')).toHaveLength(1);
      for (const line of server.logs().trim().split('\n')) expect(JSON.parse(line).level).toBe('info');
      await server.start();
      expect(await server.client.count({ collection: 'docs' })).toEqual({ count: 1 });
    },
  );

  it('does not wait for a connection that has sent nothing, such as a browser opens ahead', async () => {
    const { server, call } = await serveWithCallInFlight();
    const unused = connect(Number(server.httpAddress.split(':')[1]), '127.0.0.1');
    await once(unused.resume(), 'connect');
    await server.rest('GET', '/healthz');
    const exited = server.stop('SIGTERM');
    // The end of the grace would cut the call too.
    await once(unused, 'close');
    call.end(JSON.stringify({ points: [{ id: 'late', vector: [1, 2] }] }));
    expect((await once(call, 'response'))[0].resume().statusCode).toBe(200);
    expect(await exited).toEqual({ code: 0, signal: null });
  });

  it('does not wait for a call after a further signal', async () => {
    const { server } = await serveWithCallInFlight();
    const exit = await eventually(() => {
      server.process.signal('SIGTERM');
      return server.process.exit ?? false;
    });
    expect(exit).toEqual({ code: null, signal: 'SIGTERM' });
  });
});

describe('separate processes', () => {
  it('are live while they wait for each other, form a cluster in any order, and stop cleanly', async () => {
    const [peerPort, probePort] = [await freePort(), await freePort()];
    const env = {
      NEARCAST_JOIN: `localhost:${peerPort}`,
      NEARCAST_LOG_FORMAT: 'json',
      NEARCAST_HTTP_PORT: '0',
    };
    const options = { env, cwd: temporaryFolder() };
    const probe = (path: string) => fetch(`http://127.0.0.1:${probePort}${path}`);

    const router = launch(['router', '--grpc-port=0'], options);
    const shard = launch(['shard', '--peer-port=0', `--http-port=${probePort}`, '--name=only'], options);
    await eventually(async () => (await probe('/healthz')).ok);
    expect((await probe('/readyz')).status).toBe(503);

    const coordinator = launch(['coordinator', `--peer-port=${peerPort}`, '--shards=2'], options);
    const [{ http }, { peer }] = await Promise.all([router.ready(), shard.ready(), coordinator.ready()]);
    expect((await probe('/readyz')).status).toBe(200);
    expect(await (await probe('/metrics')).text()).toContain('process_resident_memory_bytes');
    const cluster = await (await fetch(`http://${http}/v1/cluster`)).json();
    expect(cluster).toMatchObject({
      nodes: [{ name: 'only', address: peer }],
      shards: [{ id: 0 }, { id: 1 }],
    });
    for (const started of [coordinator, shard, router])
      expect(await started.stop()).toEqual({ code: 0, signal: null });
  });

  it('stop cleanly before they are ready', async () => {
    const port = await freePort();
    const args = ['shard', '--peer-port=0', `--http-port=${port}`, `--join=127.0.0.1:${await heldPort()}`];
    const shard = launch(args, { cwd: temporaryFolder() });
    await eventually(async () => (await fetch(`http://127.0.0.1:${port}/healthz`)).ok);
    expect(await shard.stop()).toEqual({ code: 0, signal: null });
  });
});
