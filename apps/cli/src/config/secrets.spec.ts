import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Command } from 'commander';
import fc from 'fast-check';
import { planCluster } from '../cluster/plan';
import { createProgram } from '../program/program';
import { resolveSettings } from './resolve';
import { isSecret, keyOf, SETTING_NAMES, variableOf } from './settings';

const MARK = 'horse';
const SECRET = `correct-${MARK}-battery-staple-0123456789`;
const SECRETS = SETTING_NAMES.filter(isSecret);
const folder = mkdtempSync(join(tmpdir(), 'nearcast-secrets-'));
const config = join(folder, 'nearcast.yaml');
afterAll(() => rmSync(folder, { recursive: true }));

/** All that could be shown: the error, or else the settings that are not secret. */
function shown(resolve: () => object): string {
  try {
    return JSON.stringify(
      Object.entries(resolve()).filter(([name]) => !SECRETS.some((each) => each === name)),
    );
  } catch (error) {
    return String(error);
  }
}

it('are the settings whose names say so', () => {
  const files = ['tlsKey', 'peerKey'];
  expect(SECRETS).toEqual(
    SETTING_NAMES.filter((name) => /(Key|Secret|Token|^embedders)$/.test(name) && !files.includes(name)),
  );
});

it.each(SECRETS)('keeps %s out of the error, however its line in the file is mistyped', (name) => {
  const one = (...choices: string[]) => fc.constantFrom(...choices);
  const parts = fc.tuple(
    one(
      '',
      'host: a\n',
      'data: /a\n',
      'nodes: 3\n',
      'join:\n  - a:1\n',
      'name: "a\n',
      'data: >\n',
      'data: ',
      '{',
    ),
    one('', '  ', '\t', '- ', '  - '),
    one(keyOf(name), name, variableOf(name)),
    one(': ', ':', '=', ' ', ' = ', ':\n', ':\n  '),
    one('', '*', '&', '!', '!!', '@', '%', '"', '"\\', '[', '{', '|', '>'),
    one('', ':', ': x', ' x', '"', '}', ']', '\nnodes: 3'),
  );
  fc.assert(
    fc.property(parts, ([before, indent, key, colon, sign, after]) => {
      writeFileSync(config, `${before}${indent}${key}${colon}${sign}${SECRET}${after}\n`);
      expect(shown(() => resolveSettings('cluster', { config }, {}))).not.toContain(MARK);
    }),
    { seed: 1, numRuns: 100 },
  );
});

it.each([
  { NEARCAST_TLS_KEY: `-----BEGIN PRIVATE KEY-----\n${SECRET}\n-----END PRIVATE KEY-----` },
  { NEARCAST_TLS_KEY: `-----BEGIN PRIVATE KEY----- ${SECRET}`, NEARCAST_TLS_CERT: 'a' },
  { NEARCAST_TLS_KEY: `${btoa('-----BEGIN PRIVATE KEY-----')}${SECRET}`, NEARCAST_TLS_CERT: 'a' },
  { NEARCAST_CLUSTER_TOKEN: `${SECRET} x` },
  { NEARCAST_HOST: `0.0.0.0 NEARCAST_ADMIN_KEY=${SECRET}` },
  { NEARCAST_DATA: `--cluster-token=${SECRET}` },
  { NEARCAST_JWKS_URL: `http://example.com/keys?code=${SECRET}` },
  { NEARCAST_S3_ENDPOINT: `id:${SECRET}@localhost` },
])('refuses a variable without showing it (%#)', (env) => {
  const text = shown(() => resolveSettings('cluster', {}, env));
  expect(text).toContain(`UsageError: ${Object.keys(env)[0]}: expected`);
  expect(text).not.toContain(MARK);
});

it('keeps them out of the help of every command', () => {
  const before = process.env;
  const variables = [...SECRETS.map(variableOf), 'NEARCAST_API_KEY'];
  process.env = { ...before, ...Object.fromEntries(variables.map((name) => [name, SECRET])) };
  const helpOf = (command: Command): string =>
    command.helpInformation() + command.commands.map(helpOf).join('');
  const help = helpOf(createProgram('0'));
  process.env = before;
  for (const name of variables) expect(help).toContain(name);
  expect(help).not.toContain(MARK);
});

describe("a local cluster's children", () => {
  const childrenOf = async (env: NodeJS.ProcessEnv) => {
    const plan = await planCluster(resolveSettings('cluster', { data: folder }, env));
    return [...plan.coordinators, ...plan.nodes, ...plan.routers];
  };

  it('get no secret as a flag, and only those that they use', async () => {
    const children = await childrenOf({
      ...Object.fromEntries(SECRETS.map((name) => [variableOf(name), SECRET + name])),
      NEARCAST_EMBEDDER_URL: 'http://localhost/v1',
      NEARCAST_EMBEDDER_MODEL: 'm',
      NEARCAST_EMBEDDERS: `{a: {url: "http://localhost/v1", model: m, key: ${SECRET}}}`,
    });
    expect(children.flatMap(({ args }) => args).join()).not.toContain(MARK);
    const { env } = children.find(({ name }) => name === 'shard-0')!;
    expect(env).toEqual({ NEARCAST_CLUSTER_TOKEN: `${SECRET}clusterToken` });
  });

  it('share a token that is new for each run', async () => {
    const tokensOfRun = async () => [
      ...new Set((await childrenOf({})).map(({ env }) => env.NEARCAST_CLUSTER_TOKEN)),
    ];
    const tokens = await tokensOfRun();
    expect(tokens).toEqual([expect.stringMatching(/^\w{64}$/)]);
    expect(await tokensOfRun()).not.toEqual(tokens);
  });
});
