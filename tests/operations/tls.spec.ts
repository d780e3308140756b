import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent, get } from 'node:https';
import { connect } from 'node:tls';
import { credentials } from '@grpc/grpc-js';
import { Call, type ClusterCredential, GrpcNetwork, LiveCertificate, silentLogger } from '@nearcast/platform';
import { Authority, type Issued, mountSecret } from '@nearcast/platform/testing';
import type { ServiceDefinition } from '@nearcast/proto';
import * as internal from '@nearcast/proto/internal';
import {
  eventually,
  finished,
  GrpcClient,
  launch,
  releaseLater,
  startCluster,
  Status,
  temporaryFolder,
  type TestProcess,
} from '../testing';
import { freePort } from '../testing/ports';
import { type Flags, toArguments } from '../testing/server';

const TOKEN = 'the-token-of-this-cluster';
const LANES = ['control', 'query', 'bulk'] as const;
const SERVICES = Object.values<object>(internal).filter(
  (each): each is ServiceDefinition => 'methods' in each,
);
const SEARCH = { collection: 'docs', vector: [1, 0] };

let authority: Authority;
let mounts: { api: string; peer: string };
let files: { api: Issued; peer: Issued };
let processes: TestProcess[];
let peers: string[];
let router: { grpc: string; http: string };
let client: GrpcClient;

function start(command: string, flags: Flags, token = TOKEN): TestProcess {
  const { cert: peerCert, key: peerKey, ca: peerCa } = files.peer;
  const all = { join: peers[0]!, httpPort: 0, logFormat: 'json', peerCert, peerKey, peerCa, ...flags };
  return launch([command, ...toArguments(all)], { env: { NEARCAST_CLUSTER_TOKEN: token } });
}

beforeAll(async () => {
  authority = new Authority(temporaryFolder());
  mounts = { api: temporaryFolder(), peer: temporaryFolder() };
  files = {
    api: mountSecret(mounts.api, authority.issue({ names: 'DNS:localhost', usages: 'serverAuth' })),
    peer: mountSecret(mounts.peer, authority.issue({ names: 'DNS:nearcast-peer' })),
  };
  const peerPort = await freePort();
  peers = [`127.0.0.1:${peerPort}`];
  processes = [
    start('coordinator', { data: temporaryFolder(), peerPort }),
    start('shard', { data: temporaryFolder(), peerPort: 0 }),
    start('router', { grpcPort: 0, tlsCert: files.api.cert, tlsKey: files.api.key }),
  ];
  const [, shard, api] = await Promise.all(processes.map((each) => each.ready()));
  peers.push(shard.peer);
  router = api;
  client = new GrpcClient(named(router.grpc), credentials.createSsl(readFileSync(authority.ca)));
  await client.createCollection({ name: 'docs', dimension: 2, metric: 'dot' });
  await client.upsert({ collection: 'docs', points: [{ id: 'a', vector: [1, 0] }] });
});

const named = (address: string) => address.replace('127.0.0.1', 'localhost');
const logs = () => processes.map(({ stdout, stderr }) => stdout + stderr).join('');
const status = (...flags: string[]) => finished(launch(['status', ...flags]));

/** The serial number that a port shows to a new connection. */
async function serialAt(address: string, servername: string): Promise<string> {
  const port = Number(address.split(':')[1]);
  const socket = connect({ host: '127.0.0.1', port, servername, ca: readFileSync(authority.ca) });
  await once(socket, 'secureConnect');
  const { serialNumber } = socket.getPeerCertificate();
  socket.destroy();
  return serialNumber;
}

async function peerTls({ cert, key, ca }: Issued): Promise<ClusterCredential['tls']> {
  const name = 'nearcast-peer';
  const certificate = await LiveCertificate.open({ cert, key, peers: { ca, name } }, silentLogger());
  await certificate.close();
  return { certificate, name };
}

/** Sends no fields, so that no request has to be made up. A peer that let one in would answer otherwise. */
function withBareRequests({ name, methods }: ServiceDefinition): ServiceDefinition {
  const request = { encode: () => Buffer.alloc(0), decode: () => undefined };
  const bare = Object.entries(methods).map(([key, method]) => [key, { ...method, request }]);
  return { name, methods: Object.fromEntries(bare) };
}

/** The distinct errors of every internal method on every lane. Each service gets connections of its own. */
async function errorsOf(credential: ClusterCredential, addresses: string[], services = SERVICES) {
  const messages = new Set<string>();
  for (const service of services.map(withBareRequests)) {
    const network = GrpcNetwork.dialOnly({
      logger: silentLogger(),
      credential,
      limits: { silenceMs: 30_000 },
    });
    const apis = addresses.flatMap((address) => LANES.map((lane) => network.connect(service, address, lane)));
    const calls = apis.flatMap((api) =>
      Object.keys(service.methods).map((key) =>
        api[key]!(undefined, Call.within(30_000)).then(
          () => 'answered',
          (error: unknown) => (error as Error).message.replace(/^.* is unreachable: /, ''),
        ),
      ),
    );
    for (const message of await Promise.all(calls)) messages.add(message);
    await network.close();
  }
  return [...messages];
}

describe('the peer ports', () => {
  it('refuse every method on every lane without the whole credential', async () => {
    expect(SERVICES).toEqual(expect.arrayContaining([internal.RaftService, internal.ShardService]));
    const tls = await peerTls(files.peer);
    const cases: [ClusterCredential, string][] = [
      [{}, 'the caller does not use TLS'],
      [{ tokens: [TOKEN] }, 'the caller does not use TLS'],
      [{ tls }, 'the caller has no cluster token'],
      [{ tls, tokens: [`${TOKEN}2`] }, 'the cluster tokens differ'],
    ];
    for (const [credential, reason] of cases) {
      expect(await errorsOf(credential, peers)).toEqual([expect.stringContaining(reason)]);
      await eventually(() => processes.slice(0, 2).every(({ stderr }) => stderr.includes(reason)));
    }
    const absent = { ...internal.ShardService, name: 'Absent' };
    const errors = await errorsOf({ tls, tokens: [TOKEN] }, peers, [absent]);
    expect(errors).toEqual(errors.map(() => expect.stringContaining('is not served at this address')));
  });

  it('keep out a node with another token, which says why', async () => {
    const stranger = start('shard', { data: temporaryFolder(), peerPort: 0 }, `${TOKEN}2`);
    await eventually(() =>
      /the cluster tokens differ.*cannot authenticate with a peer/.test(stranger.stderr),
    );
    expect((await client.getCluster()).nodes).toHaveLength(1);
    expect(logs() + stranger.stderr).not.toContain(TOKEN);
  });

  it('are guarded in a local cluster without being asked, and its routers take TLS', async () => {
    const tls = { tlsCert: files.api.cert, tlsKey: files.api.key };
    const cluster = await startCluster({ nodes: 1, coordinators: 1, ...tls });
    const { nodes, coordinators } = await new GrpcClient(
      named(cluster.grpcAddress),
      credentials.createSsl(readFileSync(authority.ca)),
    ).getCluster();
    const addresses = [...nodes, ...coordinators].map(({ address }: any) => address);
    expect(addresses).toEqual(Array(2).fill(expect.stringMatching(/^127\.0\.0\.1:/)));
    expect(await errorsOf({}, addresses)).toEqual([
      expect.stringContaining('the caller has no cluster token'),
    ]);
  });
});

describe('the public ports', () => {
  it('speak nothing but TLS', async () => {
    expect((await client.search(SEARCH)).hits).toMatchObject([{ id: 'a' }]);
    await expect(new GrpcClient(router.grpc).search(SEARCH)).rejects.toMatchObject({
      code: Status.UNAVAILABLE,
    });
    await expect(fetch(`http://${router.http}/healthz`)).rejects.toThrow('fetch failed');
  });

  it("serve the command's clients, which say what is amiss", async () => {
    const [url, ca] = [`--url=https://${named(router.http)}`, `--ca=${authority.ca}`];
    const failure = (text: string) => ({ code: 1, stderr: expect.stringContaining(text) });
    expect(await status(url, ca)).toMatchObject({ code: 0, stderr: '' });
    expect(await status(url)).toMatchObject(failure('pass its authority as --ca'));
    expect(await status(`--url=https://${router.http}`, ca)).toMatchObject(failure('for another name'));
    expect(await status(`--url=http://${router.http}`)).toMatchObject(failure('must start with https://'));
  });
});

it('takes new certificates without dropping a connection, and outlives broken ones', async () => {
  const agent = new Agent({ keepAlive: true, ca: readFileSync(authority.ca) });
  releaseLater({ release: () => agent.destroy() });
  const socketOfRequest = () =>
    new Promise<unknown>((resolve, reject) => {
      get(`https://${named(router.http)}/readyz`, { agent }, (response) => {
        const { socket } = response;
        response.resume().on('end', () => resolve(socket));
      }).on('error', reject);
    });
  const stream = client.openStream('SearchStream');
  const searchOnStream = async () => {
    stream.write({ request: SEARCH });
    return (await once(stream, 'data'))[0];
  };
  const serials = () =>
    Promise.all([
      ...[router.grpc, router.http].map((address) => serialAt(address, 'localhost')),
      ...peers.map((address) => serialAt(address, 'nearcast-peer')),
    ]);
  const [before, socket, answer] = await Promise.all([serials(), socketOfRequest(), searchOnStream()]);
  expect(JSON.stringify(answer)).toContain('"id":"a"');

  const [api, peer] = [authority.issue(), authority.issue()];
  mountSecret(mounts.api, { ...api, key: peer.key });
  mountSecret(mounts.peer, { ...peer, key: api.key });
  await eventually(() => logs().split('kept the old certificate').length - 1 === 4);
  expect(await serials()).toEqual(before);

  mountSecret(mounts.api, api);
  mountSecret(mounts.peer, peer);
  const after = [api, api, peer, peer].map(({ serialNumber }) => serialNumber);
  await eventually(async () => expect(await serials()).toEqual(after), { intervalMs: 200 });
  expect(await socketOfRequest()).toBe(socket);
  expect(JSON.stringify(await searchOnStream())).toContain('"id":"a"');
  await once(stream.end(), 'status');
  expect(logs()).not.toContain(readFileSync(api.key, 'utf8').split('\n')[1]);
});

it('stops cleanly', async () => {
  for (const each of processes.toReversed()) expect(await each.stop()).toEqual({ code: 0, signal: null });
});
