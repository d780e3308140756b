import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import {
  type Flags,
  foundingShape,
  memoryBudgetOf,
  policyOf,
  resolveSettings,
  toInvocation,
} from './resolve';
import type { CommandName } from './settings';

const folder = mkdtempSync(join(tmpdir(), 'nearcast-config-'));
const config = join(folder, 'nearcast.yaml');
afterAll(() => rmSync(folder, { recursive: true }));

function fromFile(content: string | Buffer, command: CommandName = 'shard') {
  writeFileSync(config, content);
  return resolveSettings(command, { config }, {});
}

describe('settings', () => {
  it('come from the flag, the variable, the file or the default, in that order', () => {
    const source = fc.option(fc.integer({ min: 0, max: 7000 }).map(String), { nil: undefined, freq: 2 });
    fc.assert(
      fc.property(source, source, source, (flag, variable, key) => {
        writeFileSync(config, key === undefined ? '' : `grpc-port: ${key}`);
        const env = { NEARCAST_GRPC_PORT: variable, NEARCAST_CONFIG: config };
        const { grpcPort } = resolveSettings('serve', { grpcPort: flag }, env);
        expect(grpcPort).toBe(Number(flag ?? variable ?? key ?? 7420));
      }),
      { seed: 1 },
    );
  });

  it('take an empty variable as unset, and ignore those of other commands and programs', () => {
    const env = { NEARCAST_SHARDS: '', NEARCAST_PEER_PORT: 'x', NEARCAST_PORT: 'tcp://nearcast:7420' };
    expect(resolveSettings('serve', {}, env)).toEqual(resolveSettings('serve', {}, {}));
  });

  it.each<[CommandName, Flags, string]>([
    ['serve', { grpcPort: '70000' }, '--grpc-port: expected a whole number from 0 to 65535, but got "70000"'],
    ['serve', { grpcPort: '' }, '--grpc-port: expected a whole number'],
    ['serve', { shards: '1.5' }, '--shards: expected a whole number from 1 to 1024'],
    ['serve', { backend: 'faiss' }, '--backend: expected one of native, hnswlib-node, but got "faiss"'],
    ['serve', { host: 'localhost:80' }, '--host: expected a host name or an IP address, without a port'],
    ['serve', { data: ' ' }, '--data: expected the path of a folder'],
    ['serve', { grpcPort: '7421' }, '--grpc-port and the default --http-port are both 7421'],
    ['serve', { memoryBudget: '512' }, '--memory-budget: expected a size of at least 1MiB'],
    ['serve', { memoryBudget: '4 gigs' }, '--memory-budget: expected a size of at least 1MiB'],
    ['cluster', { coordinators: '2' }, '--coordinators: expected 1, 3 or 5'],
    ['cluster', { replicas: '4' }, '--replicas is 4, but the default --nodes is 3'],
    ['shard', { join: 'a:1,b' }, '--join: expected host:port addresses'],
    ['shard', { join: 'a:1,a:1' }, '--join: expected host:port addresses'],
    ['shard', { join: 'http://a:1' }, '--join: expected host:port addresses'],
    ['shard', { advertise: 'a:0' }, '--advertise: expected host or host:port'],
    ['serve', { backupEvery: '10' }, '--backup-every: expected a time from 100ms to 24d'],
    ['serve', { deadNodeAfter: '25d' }, '--dead-node-after: expected a time'],
    ['serve', { rebalanceRate: '64' }, '--rebalance-rate: expected a size a second'],
    ['serve', { backups: 'gs://bucket' }, '--backups: expected the path of a folder, or s3://'],
    ['serve', { s3Endpoint: 'localhost:9000' }, '--s3-endpoint: expected an http or https URL'],
    ['coordinator', { backupEvery: '1h' }, '--backup-every is set, but there is no --backups'],
    ['coordinator', { join: 'a:1,b:1' }, '--join: expected 1, 3 or 5 coordinators, but got 2'],
  ])('of %s refuse %j', (command, flags, message) => {
    expect(() => resolveSettings(command, flags, {})).toThrow(message);
  });

  it.each([
    ['512MiB', 2 ** 29],
    ['512Mi', 2 ** 29],
    ['1.5 gib', 1.5 * 2 ** 30],
    ['4GB', 4e9],
    ['2000000', 2e6],
  ])('read the size %s', (memoryBudget, bytes) => {
    expect(memoryBudgetOf(resolveSettings('cluster', { memoryBudget }, {}), 3)).toBe(bytes);
  });

  it("share half of a container's memory, or else the machine's, among the local nodes", () => {
    const limit = jest.spyOn(process, 'constrainedMemory').mockReturnValue(600e6);
    expect(memoryBudgetOf({}, 3)).toBe(100e6);
    limit.mockReturnValue(0);
    expect(memoryBudgetOf({})).toBe(totalmem() / 2);
    limit.mockRestore();
  });

  it('name the variable that is wrong', () => {
    expect(() => resolveSettings('serve', {}, { NEARCAST_LOG_LEVEL: 'loud' })).toThrow(
      /^NEARCAST_LOG_LEVEL: /,
    );
  });

  it.each([
    [{}, { nodes: 3, shards: 3, replicas: 3 }],
    [{ nodes: '2' }, { nodes: 2, shards: 2, replicas: 2 }],
    [
      { nodes: '5', shards: '16' },
      { nodes: 5, shards: 16, replicas: 3 },
    ],
  ])('shape a cluster of %j', (flags, shape) => {
    expect(foundingShape(resolveSettings('cluster', flags, {}))).toEqual(shape);
  });
});

describe('the settings of a coordinator', () => {
  const SECRET = 'correct-horse-battery';
  const flags = {
    data: '/db',
    backupKey: SECRET,
    backupEvery: '1.5h',
    rebalanceRate: '2MB/s',
    splitSize: '1TiB',
  };

  it('come in base units, with backups under the data of a local cluster', () => {
    expect(policyOf(resolveSettings('serve', flags, {}))).toMatchObject({
      backups: '/db/backups',
      backupEveryMs: 5_400_000,
      rebalanceBytesPerSecond: 2e6,
      splitBytes: 2 ** 40,
      deadNodeAfterMs: 600_000,
    });
  });

  it("reach a cluster's child unchanged, and the key not as a flag", () => {
    const settings = resolveSettings('cluster', flags, {});
    const { args, env } = toInvocation('coordinator', settings);
    expect(args.join()).not.toContain(SECRET);
    const pairs = args.slice(1).map((arg) => arg.slice(2).split('='));
    writeFileSync(config, JSON.stringify(Object.fromEntries(pairs)));
    expect(policyOf(resolveSettings('coordinator', { config }, env))).toEqual(
      policyOf(resolveSettings('serve', flags, {})),
    );
  });

  it.each([
    'backup-key: horse',
    `backup-key: [${SECRET}]`,
    `backup-key: *${SECRET}`,
    `backup_key: !${SECRET} x`,
    `{backup-key=${SECRET}}`,
    `backups: s3://id:${SECRET}@bucket`,
    `s3-endpoint: https://id:${SECRET}@localhost`,
  ])('keep the secret of %j out of the error', (content) => {
    expect(() => fromFile(content)).toThrow(config);
    expect(() => fromFile(content)).not.toThrow('horse');
  });
});

describe('the configuration file', () => {
  const text = 'data: /srv/données\npeer-port: 9000\njoin:\n  - a:1\n  - "[::1]:2"\n';
  const utf16 = (content: string) => Buffer.from(content, 'utf16le');

  it.each<[string, string | Buffer]>([
    ['UTF-8', text],
    ['UTF-8 with a mark', `\ufeff${text}`],
    ['UTF-16', utf16(text)],
    ['UTF-16 with a mark', utf16(`\ufeff${text}`)],
    ['big-endian UTF-16', utf16(`\ufeff${text}`).swap16()],
    ['Windows line ends', text.replaceAll('\n', '\r\n')],
    ['snake_case', text.replace('peer-port', 'peer_port')],
    ['JSON', '{"data": "/srv/données", "peerPort": "9000", "join": "a:1, [::1]:2"}'],
  ])('is read from %s', (_, content) => {
    expect(fromFile(content)).toMatchObject({
      data: '/srv/données',
      peerPort: 9000,
      join: ['a:1', '[::1]:2'],
    });
  });

  it('keeps text as written, and expands the home folder', () => {
    expect(fromFile('name: 007\ndata: ~/db')).toMatchObject({ name: '007', data: join(homedir(), 'db') });
  });

  it.each(['', '# nothing\n', '---\n', 'data: null\nname: ~\nthreads:', 'grpc-port: 9'])(
    'sets nothing for a shard with %j',
    (content) => {
      expect(fromFile(content)).toEqual(resolveSettings('shard', {}, {}));
    },
  );

  it.each<[string | Buffer, string]>([
    ['name: a\npeer-prot: 1', `${config}:2: unknown setting "peer-prot"`],
    [
      '\n\npeer-port: many',
      `peer-port in ${config}:3: expected a whole number from 0 to 65535, but got "many"`,
    ],
    ['grpc-port: [1]', `grpc-port in ${config}:1: expected a whole number`],
    ['peer-port: 1\npeer_port: 2', 'peer-port is set twice'],
    ['name: a\nname: b', `${config}:2 is not valid YAML`],
    ['name: a\n---\nname: b', 'expected one document'],
    ['name: *other', 'is not valid YAML'],
    ['data: /a\n  b: c', 'is not valid YAML'],
    ['peer-port=1', 'must hold lines of the form "key: value"'],
    [Buffer.from('data: données', 'latin1'), 'save it as UTF-8'],
  ])('refuses %j', (content, message) => {
    expect(() => fromFile(content)).toThrow(message);
  });

  it('must exist, and be small', () => {
    expect(() => resolveSettings('serve', { config: join(folder, 'absent') }, {})).toThrow(
      /cannot read .*absent/,
    );
    expect(() => fromFile('#'.repeat(2 ** 20 + 1))).toThrow('larger than 1 MiB');
  });
});
