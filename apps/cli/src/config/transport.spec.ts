import { type Flags, resolveSettings } from './resolve';
import type { CommandName } from './settings';

const TOKEN = 'the-token-of-this-cluster';
const PEER_TLS = { peerCert: 'a', peerKey: 'b', peerCa: 'c' };

describe.each(['shard', 'coordinator'] as const)('a %s', (command) => {
  it.each(['0.0.0.0', '::', '192.0.2.1', 'node-1'])('needs a credential or --insecure on %s', (host) => {
    for (const flags of [{}, { insecure: 'false' }])
      expect(() => resolveSettings(command, { host, ...flags }, {})).toThrow('without a cluster credential');
    for (const flags of [{ clusterToken: TOKEN }, PEER_TLS, { insecure: 'true' }])
      expect(resolveSettings(command, { host, ...flags }, {}).host).toBe(host);
  });

  it.each(['127.0.0.1', '::1', 'localhost'])('needs none on %s', (host) => {
    expect(resolveSettings(command, { host }, {}).clusterToken).toBeUndefined();
  });
});

it.each<[CommandName, Flags, string]>([
  ['serve', { tlsKey: 'a' }, '--tls-key is set, but TLS needs each of --tls-cert and --tls-key'],
  ['router', { peerCert: 'a', peerKey: 'b' }, '--peer-cert is set, but TLS needs each of'],
  ['shard', { clusterToken: 'short' }, '--cluster-token: expected 16 to 1024'],
  ['shard', { clusterToken: [TOKEN, TOKEN, TOKEN].join() }, '--cluster-token: expected'],
  ['shard', { peerCertName: '*.example.com' }, '--peer-cert-name: expected a DNS name'],
])('%s refuses %j', (command, flags, message) => {
  expect(() => resolveSettings(command, flags, {})).toThrow(message);
});
