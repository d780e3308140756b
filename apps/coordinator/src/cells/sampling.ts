import { compareHits } from '@nearcast/engine';
import {
  concatenate,
  type Probe,
  PROBE_NEIGHBOURS,
  seededRandom,
  slotOf,
  trainingNeeds,
} from '@nearcast/placement';
import { type CollectionSpec, type Point, ShardControlService, ShardService } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import type { Size } from './training-policy';

/** Wide enough that a shard's answer is all but exact, at a cost that does not grow with the collection. */
const PROBE_EF = 128;
const BYTES_A_CALL = 512 * 1024;

/** A point, or with an empty id a client's query. */
type Origin = Pick<Point, 'id' | 'vector'>;

/** What cells for `shardCount` shards are drawn from, and other points to calibrate them with. */
export async function drawForCells(
  term: Term,
  spec: CollectionSpec,
  size: Size,
  shardCount: number,
): Promise<{ sample: Float32Array; probePoints: Point[]; drawn: Point[] }> {
  const seed = size.changes >>> 0;
  const needs = trainingNeeds(shardCount, spec.settings.dimension, size.points);
  const wanted = needs.samples + needs.probes;
  const found = wanted > 0 ? await drawSample(term, spec, wanted / size.points, seed) : [];
  const drawn = shuffled(found, seed).slice(0, wanted);
  const probeCount = Math.floor((drawn.length * needs.probes) / Math.max(wanted, 1));
  const sample = concatenate(drawn.slice(probeCount).map((point) => point.vector));
  return { sample, probePoints: drawn.slice(0, probeCount), drawn };
}

/** About `share` of a collection's points, drawn evenly from every home. */
export async function drawSample(
  term: Term,
  spec: CollectionSpec,
  share: number,
  seed: number,
): Promise<Point[]> {
  const samples = await term.onEveryShard(async (shard) => {
    const request = { target: term.target(spec, shard), share: Math.min(share, 1), seed };
    const points: Point[] = [];
    let after = '';
    do {
      const page = await term.ask(
        { service: ShardControlService, shard, to: 'any', lane: 'bulk' },
        (api, call) => api.sample({ ...request, after }, call),
      );
      points.push(...page.points);
      after = page.next;
    } while (after !== '');
    return points;
  });
  return samples.flat();
}

/** Finds the nearest neighbours of some points in the whole collection, to calibrate routing by. */
export async function findProbes(
  term: Term,
  spec: CollectionSpec,
  points: readonly Origin[],
  atHand: readonly Point[],
): Promise<Probe[]> {
  const neighbourIds: string[][] = [];
  for (const piece of inPieces(points, spec))
    neighbourIds.push(...(await searchEverywhere(term, spec, piece)));

  const vectors = new Map(atHand.map(({ id, vector }) => [id, vector]));
  const missing = [...new Set(neighbourIds.flat())].filter((id) => !vectors.has(id));
  for (const { id, vector } of await fetchVectors(term, spec, missing)) vectors.set(id, vector);

  return points.map(({ vector }, i) => ({
    query: vector,
    neighbours: concatenate(
      neighbourIds[i]!.map((id) => vectors.get(id)).filter((found) => found !== undefined),
    ),
  }));
}

function* inPieces<T>(items: readonly T[], spec: CollectionSpec): Iterable<T[]> {
  const size = Math.min(256, Math.ceil(BYTES_A_CALL / (4 * spec.settings.dimension)));
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

async function searchEverywhere(
  term: Term,
  spec: CollectionSpec,
  points: readonly Origin[],
): Promise<string[][]> {
  const settings = { k: PROBE_NEIGHBOURS + 1, ef: PROBE_EF, exact: false, targetRecall: 0 };
  const queries = points.map(({ vector }) => ({
    vector,
    ...settings,
    withPayload: false,
    withPlan: false,
    withVector: false,
  }));
  const answers = await term.onEveryShard((shard) =>
    term.ask({ service: ShardService, shard, to: 'any', lane: 'bulk' }, (api, call) =>
      api.search({ target: term.target(spec, shard), epoch: spec.activeEpoch, queries }, call),
    ),
  );
  return points.map((point, i) => {
    const hits = answers.flatMap(({ results }) => results[i]!.hits).sort(compareHits);
    return [...new Set(hits.map((hit) => hit.id))].filter((id) => id !== point.id).slice(0, PROBE_NEIGHBOURS);
  });
}

async function fetchVectors(term: Term, spec: CollectionSpec, ids: readonly string[]): Promise<Point[]> {
  const { slotOwners } = term.state.topology;
  const homes = ids.map((id) => slotOwners[slotOf(spec.name, id)]);
  const found = await term.onEveryShard(async (shard) => {
    const request = { target: term.target(spec, shard), withPayload: false, withVector: true };
    const own = ids.filter((_, i) => homes[i] === shard);
    const points: Point[] = [];
    for (const piece of inPieces(own, spec)) {
      const reply = await term.ask({ service: ShardService, shard, to: 'any', lane: 'bulk' }, (api, call) =>
        api.get({ ...request, ids: piece }, call),
      );
      points.push(...reply.points);
    }
    return points;
  });
  return found.flat();
}

function shuffled<T>(items: readonly T[], seed: number): T[] {
  const random = seededRandom(seed);
  return items
    .map((item) => ({ item, rank: random() }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ item }) => item);
}
