import { seededRandom, startServe, type TestServer } from './testing';
import { type Direction, type NaiveEdge, NaiveGraph } from './testing/naive-graph';

const ROUNDS = Number(process.env.ROUNDS ?? 12);
/** Prefixes of each other, separators, and characters that sort otherwise in UTF-16. */
const IDS = [
  ...Array.from({ length: 20 }, (_, nth) => String(nth)),
  'a',
  'a\0',
  'a\0b',
  'a b',
  '😀',
  '\uffee',
];
const LABELS = ['KNOWS', 'KNOW', 'likes'];
const DIRECTIONS: Direction[] = ['outgoing', 'incoming', 'both'];
const ARROWS = { outgoing: ['-', '->'], incoming: ['<-', '-'], both: ['-', '-'] };

const servers: Record<number, TestServer> = {};

beforeAll(async () => {
  [servers[1], servers[4]] = await Promise.all([startServe(), startServe({ shards: 4 })]);
});

it.each([
  { name: 'one', shards: 1, tenant: '', seed: 1 },
  { name: 'spread', shards: 4, tenant: '', seed: 2 },
  { name: 'whole', shards: 4, tenant: 'alice', seed: 3 },
  { name: 'shared', shards: 4, tenant: '$shared', seed: 4 },
])(
  'agrees with a naive graph through random changes: $name',
  async ({ name: collection, shards, tenant, seed }) => {
    const { client } = servers[shards]!;
    const random = seededRandom(seed);
    const below = (bound: number) => Math.floor(random() * bound);
    const pick = <T>(choices: readonly T[]) => choices[below(choices.length)]!;
    const some = <T>(most: number, make: () => T) => Array.from({ length: 1 + below(most) }, make);
    const labels = () => pick([[], [], [pick(LABELS)], [LABELS[0]!, LABELS[2]!]]);
    const scope = { collection, tenant };
    const model = new NaiveGraph();
    await client.createCollection({ name: collection, dimension: 2, multi_tenant: tenant !== '' });
    if (tenant !== '') {
      const points = IDS.map((id) => ({ id, vector: [1, 1] }));
      await client.upsert({ collection, tenant: 'other', points });
      await client.addEdges({
        collection,
        tenant: 'other',
        edges: IDS.map((id) => ({ source: id, label: 'KNOWS', target: '0' })),
      });
    }

    const change = async () => {
      const points = some(14, () => ({
        id: pick(IDS),
        vector: [1, random()],
        payload: { n: below(5), _labels: pick([[], ['A'], ['B'], ['A', 'B']]) },
      }));
      await client.upsert({ ...scope, points });
      for (const { id, payload } of points) model.points.set(id, payload);

      const existing = [...model.points.keys()];
      const edges = some(30, () => ({
        source: pick(existing),
        label: pick(LABELS),
        target: pick(existing),
        properties: pick([{}, { w: below(3) }]),
      }));
      expect(await client.addEdges({ ...scope, edges })).toEqual({ added: edges.length });
      for (const edge of edges) model.add(edge);

      const keys = some(4, () => ({
        ...pick(model.edges),
        properties: undefined,
        ...pick([{}, {}, { target: pick(IDS) }]),
      }));
      expect(await client.removeEdges({ ...scope, edges: keys })).toEqual({
        removed: keys.filter((key) => model.remove(key)).length,
      });

      const [ids, n] = [some(2, () => pick(IDS)), below(20)];
      await client.delete({ ...scope, ids });
      await client.delete({ ...scope, filter: { n } });
      for (const [id, payload] of model.points) if (ids.includes(id) || payload.n === n) model.delete(id);
    };

    const listAll = async (request: object) => {
      const edges: NaiveEdge[] = [];
      for (let cursor = ''; ;) {
        const page = await client.listEdges({ ...scope, ...request, cursor, limit: 1 + below(20) });
        edges.push(...page.edges);
        if ((cursor = page.next_cursor) === '') return edges;
      }
    };

    const checkListings = async () => {
      expect(await listAll({})).toEqual(model.edges);
      const asked = labels();
      for (const direction of DIRECTIONS) {
        const id = pick(IDS);
        expect(await listAll({ id, direction, labels: asked })).toEqual(
          model.hops(id, direction, asked).map(({ edge }) => edge),
        );
      }
      const degrees = IDS.filter((id) => model.points.has(id)).map((id) => ({
        id,
        outgoing: model.hops(id, 'outgoing', asked).length,
        incoming: model.hops(id, 'incoming', asked).length,
      }));
      expect(await client.getDegrees({ ...scope, ids: IDS, labels: asked })).toEqual({ degrees });
    };

    const checkTraversal = async (order: 'breadth_first' | 'depth_first') => {
      const route = {
        starts: some(3, () => pick(IDS)),
        direction: pick(DIRECTIONS),
        max_depth: below(6),
        max_nodes: pick([1000, 1000, 1 + below(12)]),
        edge_labels: labels(),
        node_labels: pick([[], [], ['A'], ['A', 'B']]),
      };
      const all = order === 'breadth_first' ? model.breadthFirst(route) : model.depthFirst(route);
      const { nodes, truncated, stats } = await client.traverse({ ...scope, ...route, order });
      expect({ route, truncated, nodes }).toMatchObject({
        route,
        truncated: all.length > route.max_nodes,
        nodes: all
          .slice(0, route.max_nodes)
          .map((visit) => ({ ...visit, tenant, payload: model.points.get(visit.id) })),
      });
      expect(all.map(({ id }) => id).sort()).toEqual(
        model
          .breadthFirst(route)
          .map(({ id }) => id)
          .sort(),
      );
      if (route.max_nodes < 1000) return;
      expect(stats.rounds).toBeLessThanOrEqual(route.max_depth + 1);
      expect(stats.shard_calls).toBeLessThanOrEqual(stats.rounds * (tenant === 'alice' ? 1 : shards));
    };

    const checkMatch = async () => {
      const link = (most: number) => {
        const [direction, asked, least, weight] = [
          pick(DIRECTIONS),
          labels(),
          below(most + 1),
          pick([undefined, undefined, 1]),
        ];
        const isOne = random() < 0.3;
        const inside = `${asked.length > 0 ? ':' : ''}${asked.join('|')}${isOne ? '' : `*${least}..${most}`}${weight ? ` {w: ${weight}}` : ''}`;
        const from = (id: string, used: NaiveEdge[]) =>
          model
            .paths(id, direction, asked, isOne ? 1 : most, used)
            .filter(
              ({ edges }) =>
                edges.length >= (isOne ? 1 : least) &&
                edges.every(({ properties }) => !weight || properties.w === weight),
            );
        return { text: (name: string) => ARROWS[direction].join(`[${name}${inside}]`), from, isOne };
      };
      const hasTwo = random() < 0.5;
      const [first, second] = [link(hasTwo ? 2 : 3), link(1)];
      const isCycle = random() < 0.25;
      const last = isCycle ? 'a' : 'c';
      const [narrowed, id] = [pick(['a', last, hasTwo ? 'b' : 'a']), pick(IDS)];
      const [condition, holds] = pick<[string, (ids: Record<string, string>) => boolean]>([
        [`${narrowed}.id = $id`, (ids) => ids[narrowed] === id],
        [`${narrowed}.n = 1`, (ids) => model.points.get(ids[narrowed]!)!.n === 1],
        [`a.n < ${last}.n`, (ids) => model.points.get(ids.a!)!.n < model.points.get(ids[last]!)!.n],
      ]);
      const matches = [...model.points]
        .filter(([, payload]) => payload._labels.includes('A'))
        .flatMap(([a]) => first.from(a, []).map(({ id: b, edges }) => ({ a, b, edges })))
        .flatMap((match) =>
          hasTwo
            ? second.from(match.b, match.edges).map(({ id: c }) => ({ ...match, c }))
            : { ...match, c: match.b },
        )
        .filter(({ a, b, c }) => (!isCycle || a === c) && holds({ a, b, c }));
      const ask = async (edgeName: string, ending: string) => {
        const query = `MATCH (a:A)${first.text(edgeName)}${hasTwo ? `(b)${second.text('')}` : ''}(${last}) WHERE ${condition} RETURN ${ending}`;
        const { rows, columns } = await client.query({ ...scope, query, params: { id }, max_rows: 100_000 });
        return {
          query,
          rows: rows.map((row: any) => JSON.stringify(columns.map((name: string) => row[name]))).sort(),
        };
      };
      const expectRows = (found: { query: string }, rows: unknown[][]) =>
        expect(found).toEqual({ query: found.query, rows: rows.map((row) => JSON.stringify(row)).sort() });
      const pairs = [...new Set(matches.map(({ a, c }) => JSON.stringify([a, c])))].map((pair) =>
        JSON.parse(pair),
      );
      expectRows(await ask('', `DISTINCT a.id AS x, ${last}.id AS y`), pairs);
      expectRows(await ask('', 'COUNT(*)'), [[matches.length]]);
      if (matches.length > 2000) return;
      const { query, rows } = await ask('e', `e, ${last}.id`);
      const named = rows
        .map((text: string) => JSON.parse(text))
        .map(([edges, c]: any) => JSON.stringify([[edges].flat().map(nameOf), c]));
      expectRows(
        { query, rows: named.sort() } as any,
        matches.map(({ edges, c }) => [edges.map(nameOf), c]),
      );
    };

    for (let round = 0; round < ROUNDS; round++) {
      await change();
      await checkListings();
      for (let nth = 0; nth < 4; nth++) {
        await checkTraversal('breadth_first');
        await checkTraversal('depth_first');
        await checkMatch();
      }
    }
    expect(model.edges.length).toBeGreaterThan(10);
    expect(await client.call('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
    if (tenant !== '')
      expect((await client.listEdges({ collection, tenant: 'other' })).edges).toHaveLength(IDS.length);
  },
);

function nameOf({ source, label, target, properties }: NaiveEdge) {
  return [source, label, target, properties.w ?? null];
}
