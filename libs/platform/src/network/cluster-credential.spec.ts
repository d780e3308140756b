import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ChannelCredentials, Client } from '@grpc/grpc-js';
import { listen } from '../address';
import { Call } from '../call';
import { silentLogger } from '../logger';
import { Status } from '../status';
import { Authority, type Issued, mountSecret } from '../testing/authority';
import { echoing, EchoService, until } from '../testing/echo';
import { keptLog } from '../testing/log';
import { closeAfterTest } from '../testing/networks';
import { FaultyProxy } from '../testing/proxy';
import { LiveCertificate } from '../tls/live-certificate';
import type { ClusterCredential } from './cluster-credential';
import { GrpcNetwork } from './grpc-network';
import { EXCHANGE_PATH, type LinkLimits } from './link-protocol';

const HELLO = Buffer.from('hello');
const [TOKEN, OTHER_TOKEN] = ['the-token-of-this-cluster', 'the-token-of-another'];
const folder = mkdtempSync(join(tmpdir(), 'nearcast-credential-'));
afterAll(() => rmSync(folder, { recursive: true }));

const authority = new Authority(folder);
const own = authority.issue({ names: 'DNS:nearcast-peer' });
const foreign = new Authority(folder).issue();
const misnamed = authority.issue({ names: 'DNS:website,IP:127.0.0.1' });
const bothAuthorities = join(folder, 'both');
writeFileSync(bothAuthorities, [own.ca, foreign.ca].map((file) => readFileSync(file, 'utf8')).join(''));

interface Side {
  tokens?: string[];
  files?: Issued;
}

async function credentialOf({ tokens, files }: Side, name = 'nearcast-peer'): Promise<ClusterCredential> {
  if (!files) return { tokens };
  const peers = { ca: files.ca, name: files === misnamed ? 'website' : name };
  const certificate = closeAfterTest(await LiveCertificate.open({ ...files, peers }, silentLogger(), 5));
  return { tokens, tls: { certificate, name } };
}

async function listener(side: Side, limits?: Partial<LinkLimits>) {
  const { logger, ...log } = keptLog();
  const credential = await credentialOf(side);
  const network = closeAfterTest(
    await GrpcNetwork.listen({ host: '127.0.0.1', port: 0, credential, logger, limits }),
  );
  const served: Buffer[] = [];
  network.serve(
    EchoService,
    echoing((request) => Promise.resolve(Buffer.of(served.push(request)))),
  );
  return { ...log, network, address: network.address, served };
}

async function caller(side: Side, address: string) {
  const { logger, ...log } = keptLog();
  const credential = await credentialOf(side);
  const network = closeAfterTest(GrpcNetwork.dialOnly({ logger, credential }));
  return { ...log, network, api: network.connect(EchoService, address, 'bulk') };
}

const socketTo = (address: string) =>
  connect(Number(address.split(':')[1]), '127.0.0.1').on('error', () => undefined);
const closed = (socket: Socket) => new Promise((resolve) => socket.resume().on('close', resolve));

it.each<[string, Side, Side]>([
  ['a token', { tokens: [TOKEN] }, { tokens: [TOKEN] }],
  ["the listener's second token", { tokens: [TOKEN] }, { tokens: [OTHER_TOKEN, TOKEN] }],
  ['a certificate that names no address', { files: own }, { files: own }],
  ['a certificate from an intermediate', { files: new Authority(folder, authority).issue() }, { files: own }],
  ['both', { tokens: [TOKEN], files: own }, { tokens: [TOKEN], files: own }],
])('carries large messages with %s', async (_, from, to) => {
  const { api } = await caller(from, (await listener(to)).address);
  const body = randomBytes(3 * 2 ** 20);
  expect((await api.echo(body, new Call())).equals(body)).toBe(true);
});

it.each<[string, Side, Side]>([
  ['the caller has no cluster token', {}, { tokens: [TOKEN] }],
  ['the caller has no cluster token', { files: own }, { tokens: [TOKEN], files: own }],
  ['the listener has no cluster token', { tokens: [TOKEN] }, {}],
  ['the cluster tokens differ', { tokens: [OTHER_TOKEN] }, { tokens: [TOKEN] }],
  ['the cluster tokens differ', { tokens: [OTHER_TOKEN], files: own }, { tokens: [TOKEN], files: own }],
  ['the caller does not use TLS', {}, { files: own }],
  ['the caller does not use TLS', { tokens: [TOKEN] }, { tokens: [TOKEN], files: own }],
  ['the listener does not use TLS', { files: own }, {}],
  ["the caller's certificate is not trusted", { files: { ...foreign, ca: bothAuthorities } }, { files: own }],
  ["the caller's certificate lacks the DNS name", { files: misnamed }, { files: own }],
])('runs no call, and tells both ends once, that %s (%#)', async (reason, from, to) => {
  const server = await listener(to);
  const { api, said, lines } = await caller(from, server.address);
  const problem = expect.stringContaining(reason);
  for (let attempt = 0; attempt < 2; attempt++) {
    await expect(api.act(HELLO, new Call())).rejects.toMatchObject({
      code: Status.UNAVAILABLE,
      message: problem,
    });
  }
  expect(said('cannot authenticate with a peer')).toMatchObject([{ peer: server.address, problem }]);
  expect(server.said('refused a caller')).toMatchObject([{ from: '127.0.0.1', problem }]);
  expect(server.served).toEqual([]);
  expect(JSON.stringify([lines, server.lines])).not.toContain('the-token-of');
});

it.each([
  ['is not trusted', { ...foreign, ca: bothAuthorities }],
  ['lacks the DNS name', misnamed],
])('sends no call to a listener whose certificate %s', async (reason, files) => {
  const server = await listener({ files });
  const { api } = await caller({ files: own }, server.address);
  await expect(api.act(HELLO, new Call())).rejects.toThrow(`the listener's certificate ${reason}`);
  expect(server.served).toEqual([]);
});

it('tells a gRPC client without a certificate why it is refused', async () => {
  const { address } = await listener({ files: own });
  const client = new Client(address, ChannelCredentials.createSsl(readFileSync(own.ca)), {
    'grpc.ssl_target_name_override': 'nearcast-peer',
    'grpc.enable_http_proxy': 0,
  });
  const same = (bytes: Buffer) => bytes;
  const [error] = await once(client.makeBidiStreamRequest(EXCHANGE_PATH, same, same).resume(), 'error');
  client.close();
  expect(error).toMatchObject({
    code: Status.UNAUTHENTICATED,
    details: 'the caller has shown no certificate',
  });
});

it('gives a listener without the token neither it nor a call, and its proof is no good twice', async () => {
  let heard = '';
  const stranger = createServer((socket) => {
    const answers = [`CHALLENGE ${'0'.repeat(32)}\n`, `PROOF ${'0'.repeat(64)}\n`];
    socket.on('error', () => undefined);
    socket.on('data', (bytes) => {
      heard += bytes.toString();
      socket.write(answers.shift() ?? '');
    });
  });
  const { api } = await caller({ tokens: [TOKEN] }, `127.0.0.1:${await listen(stranger, '127.0.0.1', 0)}`);
  await expect(api.act(HELLO, new Call())).rejects.toThrow('the cluster tokens differ');
  await new Promise((resolve) => stranger.close(resolve));
  expect(heard).toMatch(/^NEARCAST\/1 [0-9a-f]{32}\nPROOF [0-9a-f]{64}\n$/);

  const again = socketTo((await listener({ tokens: [TOKEN] })).address);
  again.write(heard);
  expect((await again.toArray()).join('')).toMatch(/^CHALLENGE \w+\nREFUSED the cluster tokens differ/);
});

it.each(['', 'NEARCAST/1 ', 'N'.repeat(600), '\x16\x03\x01', 'GET / HTTP/1.1\r\n\r\n'])(
  'hangs up on a connection that gets no further than its first bytes (%#)',
  async (bytes) => {
    for (const side of [{ tokens: [TOKEN] }, { files: own }]) {
      const server = await listener(side, { handshakeMs: 20 });
      const socket = socketTo(server.address);
      socket.write(bytes, 'latin1');
      await closed(socket);
      expect(server.served).toEqual([]);
    }
  },
);

it('changes its authority without dropping a link, and lets in a caller once it is trusted', async () => {
  const mount = mkdtempSync(join(folder, 'secret-'));
  const server = await listener({ files: mountSecret(mount, own) });
  const proxy = closeAfterTest(await FaultyProxy.to(server.address));
  const old = await caller({ files: own }, proxy.address);
  const next = await caller({ files: foreign }, server.address);
  await old.api.echo(HELLO, new Call());
  await expect(next.api.echo(HELLO, new Call())).rejects.toThrow('is not trusted');

  mountSecret(mount, foreign);
  await until(() => next.api.echo(HELLO, new Call()).then(Boolean, () => false));
  expect(next.said('peer is back')).toHaveLength(1);
  await old.api.echo(HELLO, new Call());
  expect(proxy.accepted).toBe(1);
  const late = await caller({ files: { ...own, ca: bothAuthorities } }, server.address);
  await expect(late.api.echo(HELLO, new Call())).rejects.toThrow("the caller's certificate is not trusted");
});

it.each(['caller', 'listener'])('outlives a %s that hangs up in the middle of a transfer', async (side) => {
  const both = { tokens: [TOKEN], files: own };
  const body = Buffer.alloc(2 ** 21);
  for (let replies = 0; replies < 3; replies++) {
    const server = await listener(both);
    const { api, network } = await caller(both, server.address);
    const calls = Array.from({ length: 12 }, () =>
      api.echo(body, new Call()).catch((error: unknown) => error),
    );
    await calls[replies - 1];
    await (side === 'caller' ? network : server.network).close();
    expect((await Promise.all(calls)).at(-1)).toMatchObject({ code: Status.UNAVAILABLE });
  }
});

it('leaves no socket behind when a TLS peer goes silent', async () => {
  const server = await listener({ files: own }, { silenceMs: 400, idleMs: 600 });
  const proxy = closeAfterTest(await FaultyProxy.to(server.address));
  const { api } = await caller({ files: own }, proxy.address);
  await until(() => api.echo(HELLO, new Call()).then(Boolean, () => false));
  const [target] = [...proxy.targets];
  proxy.silence();
  await until(() => !proxy.targets.has(target!));
  expect(target!.destroyed).toBe(true);
});
