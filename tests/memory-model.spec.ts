import { MockEndpoint } from '@nearcast/embedding/testing';
import fc from 'fast-check';
import { startServe, type TestServer } from './testing';
import { restRpc, type Rpc } from './testing/api-transports';
import { codeOf } from './testing/credentials';

let server: TestServer;
let endpoint: MockEndpoint;
const rpc = restRpc(() => server);
const as =
  (collection: string, tenant: string): Rpc =>
  (name, request) =>
    rpc(name, { collection, tenant, ...request });

beforeAll(async () => {
  endpoint = await MockEndpoint.start();
  server = await startServe({ shards: 2, embedderUrl: endpoint.url, embedderModel: 'words' });
  await rpc('CreateCollection', { name: 'words', dimension: 0, multi_tenant: true, text_fields: ['text'] });
});
afterAll(() => endpoint.close());

/** A memory as the model keeps it. Confidence is in whole percent. */
interface Kept {
  id: string;
  kind: string;
  text: string;
  scope: string;
  name?: string;
  percent?: number;
  readOnly?: boolean;
}

const KINDS = ['fact', 'episode', 'procedure', 'note'];
const scope = fc.constantFrom('', 'chat:1', 'chat:10');
const text = fc.constantFrom('red tea', 'Red  Tea.', 'red fox', 'blue fox');
const kinds = fc.subarray(KINDS, { maxLength: 2 });
const nth = fc.nat(20);
const commands = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      do: fc.constant('remember'),
      kind: fc.constantFrom('fact', 'episode', 'procedure'),
      text,
      scope,
    }),
  },
  fc.record({
    do: fc.constant('note'),
    name: fc.constantFrom('a', 'b'),
    text,
    scope,
    readOnly: fc.constantFrom(undefined, undefined, true, false),
  }),
  { weight: 2, arbitrary: fc.record({ do: fc.constant('reinforce'), nth, success: fc.boolean() }) },
  fc.record({
    do: fc.constant('forget'),
    by: fc.constantFrom('ids', 'ids', 'scopes', 'all'),
    nth,
    scope,
    kinds,
  }),
  {
    weight: 2,
    arbitrary: fc.record({
      do: fc.constant('recall'),
      query: fc.constantFrom('red', 'fox'),
      scopes: fc.uniqueArray(scope, { maxLength: 2 }),
      kinds,
    }),
  },
);

const plain = (words: string) => words.toLowerCase().replace('  ', ' ').replace('.', '');
const allows = (listed: string[], value: string) => listed.length === 0 || listed.includes(value);

/** One tenant's memories, the oldest first, and its changes. */
class Model {
  memories: Kept[] = [];
  changes: [action: string, count: number][] = [];
  private requests = 0;

  constructor(private readonly user: Rpc) {}

  async remember({ kind, text, scope }: any) {
    const old = this.memories.find(
      (one) =>
        kind !== 'episode' && one.kind === kind && one.scope === scope && plain(one.text) === plain(text),
    );
    const [id] = (await this.twice('Remember', { memories: [{ kind, text, scope }] })).ids;
    expect(this.memories.find((one) => one.id === id)).toBe(old);
    this.put('remember', {
      id,
      kind,
      text,
      scope,
      percent: kind === 'procedure' ? (old?.percent ?? 50) : undefined,
    });
  }

  async note({ name, text, scope, readOnly }: any) {
    const writing = this.twice('WriteNote', { name, text, scope, read_only: readOnly });
    if (this.memories.find((one) => one.name === name)?.readOnly && readOnly === undefined)
      expect(await codeOf(writing)).toBe('FAILED_PRECONDITION');
    else this.put('write_note', { id: (await writing).id, kind: 'note', name, text, scope, readOnly });
  }

  async reinforce({ nth, success }: any) {
    const one = this.memories[nth % this.memories.length];
    const reinforcing = this.twice('Reinforce', { id: one?.id ?? 'absent', success });
    if (one?.percent === undefined) {
      expect(await codeOf(reinforcing)).toBe(one ? 'FAILED_PRECONDITION' : 'NOT_FOUND');
      return;
    }
    one.percent = Math.max(0, Math.min(100, one.percent + (success ? 10 : -5)));
    expect(await reinforcing).toEqual({ confidence: one.percent / 100 });
    this.changes.push(['reinforce', 1]);
  }

  async forget({ by, nth, scope, kinds }: any) {
    const ids = [this.memories[nth % this.memories.length]?.id ?? 'gone', 'absent'];
    const isSelected = (one: Kept) =>
      ({ ids: ids.includes(one.id), scopes: one.scope === scope, all: true })[by as 'all'];
    const left = this.memories.filter((one) => !isSelected(one) || !allows(kinds, one.kind));
    const forgotten = this.memories.length - left.length;
    expect(
      await this.twice('Forget', { [by]: { ids, scopes: [scope], all: true }[by as 'all'], kinds }),
    ).toEqual({ forgotten });
    this.memories = left;
    if (forgotten > 0) this.changes.push(['forget', forgotten]);
  }

  async recall({ query, scopes, kinds }: any) {
    const { memories } = await this.user('Recall', { query, scopes, kinds, k: 100, recent: 2 });
    const allowed = this.memories.filter((one) => allows(scopes, one.scope) && allows(kinds, one.kind));
    const expected = [...allowed.filter((one) => plain(one.text).includes(query)), ...allowed.slice(-2)];
    const sameness = (one: Kept) => (one.kind === 'fact' ? plain(one.text) : one.id);
    expect(memories.map(sameness).sort()).toEqual([...new Set(expected.map(sameness))].sort());
    expect(allowed.map(({ id }) => id)).toEqual(expect.arrayContaining(memories.map(({ id }: Kept) => id)));
  }

  async check() {
    expect((await this.user('ListMemories')).memories).toMatchObject(
      this.memories.toReversed().map(({ percent, readOnly = false, ...rest }) => ({
        ...rest,
        read_only: readOnly,
        ...(percent !== undefined && { confidence: percent / 100 }),
      })),
    );
    const { entries } = await this.user('ListAudit');
    expect(entries.map(({ action, count }: any) => [action, count]).reverse()).toEqual(this.changes);
  }

  /** Every write is sent again, as after a lost answer. */
  private async twice(name: string, request: object) {
    const send = () => this.user(name, { ...request, request_id: `r${this.requests}` });
    this.requests++;
    const first = await send();
    expect(await send()).toEqual(first);
    return first;
  }

  private put(action: string, memory: Kept) {
    this.memories = [...this.memories.filter(({ id }) => id !== memory.id), memory];
    this.changes.push([action, 1]);
  }
}

it('agrees with a naive model, for two tenants and the shared one, in a collection without an embedder', async () => {
  const models = ['alice', 'alice2', '$shared'].map((tenant) => new Model(as('words', tenant)));
  const scripts = fc.sample(fc.array(commands, { minLength: 50, maxLength: 50 }), {
    seed: 8,
    numRuns: models.length,
  });
  await Promise.all(
    models.map(async (model, at) => {
      for (const [step, command] of scripts[at]!.entries()) {
        await model[command.do](command);
        if (step % 10 === 9) await model.check();
      }
    }),
  );
  expect(endpoint.requests).toEqual([]);
  expect(await rpc('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
});

describe('with a default embedder', () => {
  const alice = as('memory', 'alice');

  it('gives it to a new collection, and recalls by both words and vectors', async () => {
    expect(await alice('Remember', { memories: ['Prefers green tea', 'Walks the dog'] })).toMatchObject({
      semantic: true,
    });
    await alice('WriteNote', { name: 'blank', text: '' });
    expect(await rpc('GetCollection', { collection: 'memory' })).toMatchObject({
      embedder: { model: 'words' },
    });
    expect(await alice('Recall', { query: 'tea' })).toMatchObject({
      memories: [{ text: 'Prefers green tea', score: 1 }, { text: 'Walks the dog' }],
      semantic: true,
    });
  });

  it('does not give it to a collection that starts with vectors of the caller', async () => {
    await as('own', 'alice')('Remember', { memories: [{ text: 'a', vector: [1, 0] }] });
    const collection = await rpc('GetCollection', { collection: 'own' });
    expect([collection.dimension, collection.embedder]).toEqual([2, undefined]);
  });

  it('stores and audits nothing when embedding fails, and can still reinforce and forget', async () => {
    const bob = as('memory', 'bob');
    const [id] = (await bob('Remember', { memories: [{ text: 'Brew', kind: 'procedure' }] })).ids;
    endpoint.next.push({ status: 400 }, { status: 400 });
    expect(await codeOf(bob('Remember', { memories: ['Lost'] }))).not.toBe('OK');
    expect(await bob('Reinforce', { id, success: true })).toEqual({ confidence: 0.6 });
    expect(await bob('Forget', { all: true })).toEqual({ forgotten: 1 });
    expect((await bob('ListAudit')).entries).toHaveLength(3);
    expect(endpoint.next).toHaveLength(1);
  });
});
