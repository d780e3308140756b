import { compareHits } from '@nearcast/engine';
import { concatenate, type Probe, PROBE_NEIGHBOURS, slotOf } from '@nearcast/placement';
import { type CollectionSpec, type Point, ShardControlService, ShardService } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';

/** Wide enough that a shard's answer is all but exact, at a cost that does not grow with the collection. */
const PROBE_EF = 128;
const BYTES_A_CALL = 512 * 1024;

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
  points: readonly Point[],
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
  points: readonly Point[],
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
