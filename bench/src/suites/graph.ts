import {
  CollectionService,
  decodeStruct,
  type Direction,
  encodeStruct,
  GraphService,
  PointInput,
  PointService,
  QueryService,
} from '@nearcast/proto';
import { BenchError } from '../data/data-set';
import { readSynsets, type Synset } from '../data/wordnet';
import { alternate, type MedianTiming, type Timing, timingOf } from '../measure/statistics';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import { type ApiClient, inFlight, message, patiently } from '../server/api-client';

const collection = 'wordnet';
const LABEL = 'IS_A';
const HOPS = 3;
const STARTS = 300;
const ITEMS_PER_WRITE = 2000;
const WRITES_IN_FLIGHT = 4;
const MOST_NODES = 100_000;
const SERVERS: Record<string, ['serve' | 'cluster', ...string[]]> = {
  '1 shard': ['serve', '--shards', '1'],
  '4 shards': ['serve', '--shards', '4'],
  '4 shards, 2 nodes': ['cluster', '--shards', '4', '--nodes', '2', '--replicas', '1', '--coordinators', '1'],
};

interface Question {
  direction: Direction;
  /** The ids within reach, without the start. */
  ask(api: ApiClient, start: string): Promise<{ ids: string[]; shardCalls?: number }>;
}

function traversal(direction: Direction): Question {
  return {
    direction,
    async ask(api, start) {
      const request = { collection, starts: [start], direction, maxDepth: HOPS, maxNodes: MOST_NODES };
      const { nodes, stats } = await api.call(GraphService, GraphService.methods.traverse, request);
      return { ids: nodes.slice(1).map(({ id }) => id), shardCalls: stats!.shardCalls };
    },
  };
}

const QUESTIONS: Record<string, Question> = {
  'Traverse, up to hypernyms': traversal('outgoing'),
  'Traverse, down to hyponyms': traversal('incoming'),
  'Traverse, both ways': traversal('both'),
  'MATCH, up to hypernyms': {
    direction: 'outgoing',
    async ask(api, id) {
      const query = `MATCH (a {id: $id})-[:${LABEL}*1..${HOPS}]->(b) RETURN DISTINCT b.id AS id, b.word`;
      const { rows } = await api.call(QueryService, QueryService.methods.query, {
        collection,
        query,
        params: encodeStruct({ id }),
      });
      return { ids: rows.map((row) => decodeStruct(row).id as string) };
    },
  },
};

/** The graph in memory, to check every answer against. */
class Taxonomy {
  private readonly links = { outgoing: new Map<string, string[]>(), incoming: new Map<string, string[]>() };

  constructor(readonly synsets: Synset[]) {
    const { outgoing, incoming } = this.links;
    for (const { id } of synsets) incoming.set(id, []);
    for (const { id, hypernyms } of synsets) {
      outgoing.set(id, hypernyms);
      for (const hypernym of hypernyms) incoming.get(hypernym)!.push(id);
    }
  }

  /** At even steps among the synsets that have an edge in that direction. */
  starts(direction: Direction): string[] {
    const ids = this.synsets.map(({ id }) => id).filter((id) => this.next(id, direction).length > 0);
    const count = Math.min(STARTS, ids.length);
    return Array.from({ length: count }, (_, nth) => ids[Math.floor((nth * ids.length) / count)]!);
  }

  reach(start: string, direction: Direction): string[] {
    let ids = [start];
    for (let hop = 0; hop < HOPS; hop++)
      ids = [...new Set([...ids, ...ids.flatMap((id) => this.next(id, direction))])];
    return ids.slice(1);
  }

  private next(id: string, direction: Direction): string[] {
    const { outgoing, incoming } = this.links;
    return direction === 'both'
      ? [...outgoing.get(id)!, ...incoming.get(id)!]
      : this.links[direction].get(id)!;
  }
}

/** Returns the seconds that it took. */
async function writeAll<Item>(items: Item[], write: (some: Item[]) => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await inFlight(
    WRITES_IN_FLIGHT,
    (batch) => batch * ITEMS_PER_WRITE < items.length,
    (batch) => patiently(() => write(items.slice(batch * ITEMS_PER_WRITE, (batch + 1) * ITEMS_PER_WRITE))),
  );
  return (performance.now() - startMs) / 1000;
}

async function load(
  api: ApiClient,
  synsets: Synset[],
): Promise<{ pointSeconds: number; edgeSeconds: number }> {
  await api.call(CollectionService, CollectionService.methods.createCollection, {
    name: collection,
    dimension: 0,
  });
  const allPoints = synsets.map(({ id, word }) =>
    message(PointInput, { id, payload: encodeStruct({ word }) }),
  );
  const allEdges = synsets.flatMap(({ id, hypernyms }) =>
    hypernyms.map((target) => ({ source: id, label: LABEL, target })),
  );
  return {
    pointSeconds: await writeAll(allPoints, (points) =>
      api.call(PointService, PointService.methods.upsert, { collection, points }),
    ),
    edgeSeconds: await writeAll(allEdges, (edges) =>
      api.call(GraphService, GraphService.methods.addEdges, { collection, edges }),
    ),
  };
}

interface Outcome extends MedianTiming {
  meanPoints: number;
  meanShardCalls: number;
}

async function measure(api: ApiClient, taxonomy: Taxonomy, rounds: number): Promise<Record<string, Outcome>> {
  const sizes = new Map<string, Pick<Outcome, 'meanPoints' | 'meanShardCalls'>>();
  const sides: Record<string, () => Promise<Timing>> = {};
  for (const [name, question] of Object.entries(QUESTIONS)) {
    const starts = taxonomy.starts(question.direction);
    const size = { meanPoints: 0, meanShardCalls: 0 };
    for (const start of starts) {
      const { ids, shardCalls = NaN } = await question.ask(api, start);
      if (ids.sort().join() !== taxonomy.reach(start, question.direction).sort().join())
        throw new BenchError(`"${name}" from ${start} differs from a search in memory.`);
      size.meanPoints += ids.length / starts.length;
      size.meanShardCalls += shardCalls / starts.length;
    }
    sizes.set(name, size);
    sides[name] = async () => {
      const latenciesMs: number[] = [];
      for (const start of starts) {
        const startMs = performance.now();
        await question.ask(api, start);
        latenciesMs.push(performance.now() - startMs);
      }
      return timingOf(
        latenciesMs,
        starts.length,
        latenciesMs.reduce((sum, ms) => sum + ms),
        NaN,
      );
    };
  }
  const timings = Object.entries(await alternate(sides, rounds));
  return Object.fromEntries(timings.map(([name, timing]) => [name, { ...timing, ...sizes.get(name)! }]));
}

/** Three hops in WordNet's hypernym graph, one call at a time through gRPC, with payloads. */
export async function graphSuite(run: Run): Promise<Report> {
  const taxonomy = new Taxonomy(readSynsets(run.options.wordnet));
  const { synsets } = taxonomy;
  const servers: {
    name: string;
    pointSeconds: number;
    edgeSeconds: number;
    outcomes: Record<string, Outcome>;
  }[] = [];
  for (const [name, command] of Object.entries(SERVERS)) {
    console.error(`Loading WordNet on ${name}`);
    const use = async ({ api }: { api: ApiClient }): Promise<void> => {
      servers.push({
        name,
        ...(await load(api, synsets)),
        outcomes: await measure(api, taxonomy, run.options.rounds),
      });
    };
    await run.withServer(command, use, `graph-${servers.length}`);
  }
  const edges = synsets.reduce((sum, { hypernyms }) => sum + hypernyms.length, 0);
  const latency = ({ p50Us, p99Us }: Outcome): string =>
    `${fixed(p50Us / 1000, 2)} / ${fixed(p99Us / 1000, 2)}`;
  return {
    title: `Graph: ${HOPS} hops among ${fixed(synsets.length)} synsets with ${fixed(edges)} edges, p50 / p99 in ms`,
    table: [
      ['', 'Points reached', ...servers.map(({ name }) => name), 'Calls to 4 shards'],
      ...Object.entries(servers.at(-1)!.outcomes).map(([name, { meanPoints, meanShardCalls }]) => [
        name,
        fixed(meanPoints, 1),
        ...servers.map(({ outcomes }) => latency(outcomes[name]!)),
        fixed(meanShardCalls, 1),
      ]),
      ['Writing the points, s', '', ...servers.map(({ pointSeconds }) => fixed(pointSeconds, 1))],
      ['Writing the edges, s', '', ...servers.map(({ edgeSeconds }) => fixed(edgeSeconds, 1))],
    ],
    figures: { synsets: synsets.length, edges, servers },
  };
}
