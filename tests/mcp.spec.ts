import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { MockEndpoint } from '@nearcast/embedding/testing';
import {
  finished,
  launch,
  releaseLater,
  ROOT,
  startServe,
  temporaryFolder,
  type TestServer,
} from './testing';
import type { Rpc } from './testing/api-transports';
import { ADMIN_KEY, bearer, jwt, JWT_SECRET, restAs } from './testing/credentials';

const COMMAND = [join(ROOT, 'bin', 'nearcast.js'), 'mcp'];
const JSON_RPC = { accept: 'application/json, text/event-stream' };

let server: TestServer;
let admin: Rpc;

const tokenOf = (tenant: string, role = 'writer') => jwt({ role, tenant }, { sub: tenant });
const callOf = (name: string, input: object, id = 1) => ({
  jsonrpc: '2.0',
  id,
  method: 'tools/call',
  params: { name, arguments: input },
});

/** A tool's error is returned as `{ error }`. */
async function connected(transport: any) {
  const client = new Client({ name: 'tests', version: '1' });
  const faults: Error[] = [];
  client.onerror = (error) => faults.push(error);
  releaseLater({ release: () => client.close() });
  await client.connect(transport);
  const used = new Set<string>();
  const use = async (name: string, input?: Record<string, unknown>) => {
    used.add(name);
    const { content, isError, structuredContent }: any = await client.callTool({ name, arguments: input });
    if (isError) return { error: content[0].text };
    expect(JSON.parse(content[0].text)).toEqual(structuredContent);
    return structuredContent;
  };
  return { client, use, used, faults };
}

function overHttp(credential: string, query = '') {
  const url = new URL(`http://${server.httpAddress}/mcp${query}`);
  return connected(new StreamableHTTPClientTransport(url, { requestInit: { headers: bearer(credential) } }));
}

function overStdio(...flags: string[]) {
  return connected(
    new StdioClientTransport({ command: process.execPath, args: [...COMMAND, ...flags], stderr: 'ignore' }),
  );
}

beforeAll(async () => {
  server = await startServe({}, { NEARCAST_ADMIN_KEY: ADMIN_KEY, NEARCAST_JWT_SECRET: JWT_SECRET });
  admin = restAs(server, ADMIN_KEY);
});

it.each([
  ['Streamable HTTP', () => overHttp(tokenOf('over-http'))],
  [
    'stdio to a server',
    () => overStdio('--url', `http://${server.httpAddress}`, '--api-key', tokenOf('over-stdio')),
  ],
  ['stdio on a folder', () => overStdio('--data', temporaryFolder(), '--tenant', 'alice')],
])('lets the official client use every tool over %s', async (_, connect) => {
  const { client, use, used, faults } = await connect();
  expect(await use('fact_recent')).toEqual({ facts: [] });
  const { id } = await use('fact_add', { content: 'Prefers green tea', category: 'preference' });
  expect(await use('fact_add', { content: 'Prefers green tea', category: 'preference' })).toEqual({ id });
  await use('fact_add', { content: 'Owns a tea shop' });
  expect(await use('memory_write', { name: 'plan', content: 'Buy tea\n"now"' })).toEqual({ written: 'plan' });
  expect(await use('memory_read', { name: 'plan' })).toMatchObject({
    content: 'Buy tea\n"now"',
    read_only: false,
  });
  expect((await use('memory_read', { name: 'Plan' })).error).toContain('The notes are: "plan"');

  const brew = { name: 'brew', description: 'Make tea', steps: ['Boil', 'Steep'] };
  expect(await use('skill_create', brew)).toEqual({ created: 'brew' });
  expect((await use('skill_create', brew)).error).toContain('skill_update');
  expect(await use('skill_update', { name: 'brew', success: true })).toEqual({ ...brew, confidence: 0.6 });
  await use('skill_update', { name: 'brew', steps: ['Pour'], success: false });
  expect(await use('skill_read', { name: 'brew' })).toEqual({ ...brew, steps: ['Pour'], confidence: 0.55 });
  const skills = [{ name: 'brew', description: 'Make tea', confidence: 0.55 }];
  expect([await use('skill_list'), await use('skill_list', { query: 'pouring' })]).toEqual([
    { skills },
    { skills },
  ]);

  expect((await use('fact_search', { query: 'tea' })).facts).toHaveLength(2);
  expect(await use('fact_search', { query: 'tea', category: 'preference' })).toMatchObject({
    facts: [{ id, content: 'Prefers green tea' }],
    semantic: false,
  });
  expect(await use('fact_recent', { limit: 1 })).toMatchObject({ facts: [{ content: 'Owns a tea shop' }] });
  expect(await use('fact_delete', { id })).toEqual({ deleted: id });
  expect((await use('fact_delete', { id })).error).toContain('no fact');
  expect((await use('fact_add', { content: ' ' })).error).toContain('content');
  expect(await use('skill_delete', { name: 'brew' })).toEqual({ deleted: 'brew' });
  expect((await use('skill_read', { name: 'brew' })).error).toContain('no skills yet');
  const { changes } = await use('audit_recent', { limit: 3 });
  expect(changes.map(({ action }: any) => action)).toEqual(['forget', 'forget', 'reinforce']);

  const { tools } = await client.listTools();
  expect(tools.map(({ name }) => name).sort()).toEqual([...used].sort());
  for (const { name, inputSchema, annotations } of tools) {
    expect(annotations!.readOnlyHint).toBe(/search|recent|read|list/.test(name));
    for (const field of Object.values(inputSchema.properties!)) expect(field).toHaveProperty('description');
    expect(inputSchema.properties).not.toHaveProperty('tenant');
  }
  expect(faults).toEqual([]);
});

it("shows two tenants' tokens nothing of each other, whatever the arguments or the URL say", async () => {
  const [alice, bob] = [await overHttp(tokenOf('alice')), await overHttp(tokenOf('bob'))];
  const { id } = await alice.use('fact_add', { content: 'The code word is heron' });
  await alice.use('memory_write', { name: 'diary', content: 'heron' });
  await alice.use('skill_create', { name: 'watch', description: 'Watch a heron' });
  const before = await admin('ListMemories', { collection: 'memory', tenant: 'alice' });

  const input = { id, query: 'heron', description: 'Changed', tenant: 'alice', collection: 'memory' };
  const tried = [
    'fact_search',
    'fact_recent',
    'fact_delete',
    'memory_read',
    'audit_recent',
    'skill_list',
    'skill_read',
    'skill_update',
    'skill_delete',
  ];
  const answers = await Promise.all(
    tried.map((name) => bob.use(name, { ...input, name: name.startsWith('skill') ? 'watch' : 'diary' })),
  );
  expect(answers.filter(({ error }) => !error)).toEqual([
    { facts: [], semantic: false },
    { facts: [] },
    { changes: [] },
    { skills: [] },
  ]);
  expect(JSON.stringify(answers)).not.toContain('heron');
  await bob.use('memory_write', { ...input, name: 'diary', content: 'Changed' });
  expect(await admin('ListMemories', { collection: 'memory', tenant: 'alice' })).toEqual(before);
  await expect(overHttp(tokenOf('bob'), '?tenant=alice')).rejects.toThrow('limited to tenant');
});

it('keeps each tool to its kind and to the role, and reads the shared knowledge without changing it', async () => {
  const carol = { collection: 'office', tenant: 'carol' };
  const note = await admin('WriteNote', { ...carol, name: 'rules', text: 'Be kind', read_only: true });
  const [shared] = (await admin('Remember', { ...carol, tenant: '$shared', memories: ['Lunch is at noon'] }))
    .ids;
  const { use } = await overHttp(ADMIN_KEY, '?tenant=carol&collection=office');
  expect((await use('fact_delete', { id: note.id })).error).toContain('no fact');
  expect((await use('skill_delete', { name: note.id })).error).toContain('no skill');
  expect((await use('skill_update', { name: note.id, description: 'x' })).error).toContain('no skill');
  expect((await use('memory_write', { name: 'rules', content: '', read_only: false })).error).toContain(
    'read-only',
  );
  expect((await use('fact_delete', { id: shared })).error).toContain('no fact');

  const reader = await overHttp(jwt({ role: 'reader', tenant: 'carol', collections: ['office'] }));
  expect(await reader.use('memory_read', { name: 'rules' })).toMatchObject({
    content: 'Be kind',
    read_only: true,
  });
  expect(await reader.use('fact_search', { query: 'lunch' })).toMatchObject({
    facts: [{ id: shared, shared: true }],
  });
  expect((await reader.use('fact_add', { content: 'a' })).error).toMatch(/^PERMISSION_DENIED/);
  const { text } = await server.rest('GET', '/metrics', undefined, bearer(ADMIN_KEY));
  expect(text).toMatch(/method="POST \/mcp"/);
  expect(text).toMatch(/method="MemoryService.Remember".*code="PERMISSION_DENIED"/);
});

it('keeps the expiry of a note or a skill that it rewrites, or that it has none', async () => {
  const dave = { collection: 'brief', tenant: 'dave' };
  const settings = { dimension: 0, multi_tenant: true, text_fields: ['text'], default_ttl_seconds: 100 };
  await admin('CreateCollection', { name: 'brief', ...settings });
  const { use } = await overHttp(ADMIN_KEY, '?tenant=dave&collection=brief');
  for (const ttl_seconds of [0, 5000]) {
    const name = `for ${ttl_seconds}`;
    await admin('WriteNote', { ...dave, name, text: 'old', ttl_seconds });
    await admin('Remember', { ...dave, memories: [{ kind: 'procedure', name, text: 'old', ttl_seconds }] });
    await use('memory_write', { name, content: 'new' });
    await use('skill_update', { name, description: 'new' });
    const kept = { text: 'new', ttl_seconds: ttl_seconds && expect.closeTo(ttl_seconds, -2) };
    expect((await admin('ListMemories', { ...dave, names: [name] })).memories).toMatchObject([kept, kept]);
  }
});

it.each([
  ['', undefined, {}, 401, 'UNAUTHENTICATED'],
  ['', ADMIN_KEY, {}, 400, '?tenant=NAME'],
  ['?tenant=a&colection=b', ADMIN_KEY, {}, 400, 'colection'],
  ['?tenant=a&tenant=b', ADMIN_KEY, {}, 400, 'once'],
  ['?tenant=a', ADMIN_KEY, '{"jsonrpc', 400, 'Parse error'],
  ['?tenant=a', ADMIN_KEY, ' '.repeat(5 << 20), 413, '4194304'],
])('refuses bad request %# at /mcp', async (query, credential, body, status, message) => {
  const reply = await server.rest('POST', `/mcp${query}`, body, { ...JSON_RPC, ...bearer(credential) });
  expect(reply).toMatchObject({ status, text: expect.stringContaining(message) });
});

it('answers more deletions at once than their lane has places', async () => {
  const post = (id: number) =>
    server.rest('POST', '/mcp', callOf('fact_delete', { id: 'absent' }, id), {
      ...JSON_RPC,
      ...bearer(tokenOf('alice')),
    });
  for (const { text } of await Promise.all(Array.from({ length: 80 }, (_, id) => post(id))))
    expect(text).toContain('no fact');
});

it('answers what came before the end of its input, prints only that, and keeps it in the folder', async () => {
  const endpoint = await MockEndpoint.start();
  releaseLater({ release: () => endpoint.close() });
  const flags = ['--data', temporaryFolder(), '--embedder-url', endpoint.url, '--embedder-model', 'words'];
  const { client, use } = await overStdio(...flags);
  await use('fact_add', { content: 'Prefers tea' });
  expect(await use('fact_search', { query: 'tea' })).toMatchObject({ semantic: true });
  await client.close();

  const { status, stdout } = spawnSync(process.execPath, [...COMMAND, ...flags], {
    input: `not JSON\n${JSON.stringify(callOf('fact_recent', {}))}\n`,
    env: { NEARCAST_LOG_LEVEL: 'trace' },
    encoding: 'utf8',
    timeout: 100_000,
  });
  expect(status).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({
    id: 1,
    result: { structuredContent: { facts: [{ content: 'Prefers tea' }] } },
  });
});

it('says on standard error why it cannot start', async () => {
  const url = `--url=http://${server.httpAddress}`;
  const runs = [
    [url, `--api-key=${ADMIN_KEY}`],
    [url, '--data=folder'],
  ].map((flags) => finished(launch(['mcp', ...flags])));
  expect(await Promise.all(runs)).toMatchObject([
    { code: 1, stdout: '', stderr: expect.stringContaining('--tenant') },
    { code: 2, stdout: '', stderr: expect.stringContaining('--url cannot be used with --data') },
  ]);
});
