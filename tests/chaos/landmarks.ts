import type { GrpcClient } from '../testing';
import { idsOf } from '../testing/api-transports';
import type { Dice } from './dice';
import { COLLECTION, type Traffic } from './traffic';

interface Landmark {
  id: string;
  vector: number[];
  version: number;
}

/** How many are added at once, after the first. */
export const BATCH = 3;
const K = 30;
/** Distances are computed in float32. */
const ROUNDING = 1e-4;

const distance = (a: number[], b: number[]) => Math.hypot(...a.map((value, i) => value - b[i]!));

/** Points that are written once and never again. From its acknowledgement on, each must be found. */
export class Landmarks {
  readonly acknowledged: Landmark[] = [];
  private sent = 0;

  constructor(
    private readonly traffic: Traffic,
    private readonly vectors: number[][],
  ) {}

  async add(count: number, dice: Dice): Promise<void> {
    const points = Array.from({ length: count }, () => ({
      id: `l${this.sent++}`,
      vector: dice.pick(this.vectors).map((value) => Math.fround(value + dice.between(-0.1, 0.1))),
      if_version: 0,
    }));
    const response = await this.traffic.write('Upsert', { points }, 5);
    if (response === undefined) return;
    this.acknowledged.push(
      ...points.map(({ id, vector }, i) => ({ id, vector, version: response.versions[i] })),
    );
  }

  /** Searches at a landmark, often the newest. An exact search must miss none that is nearer than its last hit. */
  async search(dice: Dice): Promise<void> {
    const known = [...this.acknowledged];
    const { id, vector } = dice.pick([known.at(-1)!, dice.pick(known)]);
    const quality = dice.pick(['exact', 'balanced']);
    const request = { collection: COLLECTION, vector, k: K, quality, with_payload: false };
    const response = await this.traffic.call('Search', request);
    if (response === undefined) return;

    const found = new Set(idsOf(response.hits));
    const reach = response.hits.at(-1)?.distance - ROUNDING;
    const due = known.filter((point) =>
      quality === 'exact' ? distance(point.vector, vector) < reach : point.id === id,
    );
    const missed = idsOf(due).filter((dueId) => !found.has(dueId));
    expect({ quality, hits: response.hits.length, distinct: found.size, missed }).toEqual({
      quality,
      hits: K,
      distinct: K,
      missed: [],
    });
  }

  /** One exact search for every point, which notices a lost copy wherever it lies. */
  async census(): Promise<void> {
    const known = [...this.acknowledged];
    const vector = this.vectors[0]!;
    const request = { collection: COLLECTION, vector, k: 10_000, quality: 'exact', with_payload: false };
    const missed = async () => {
      const response = await this.traffic.call('Search', request);
      if (response === undefined) return [];
      const found = new Map<string, number>(response.hits.map((hit: any) => [hit.id, hit.distance]));
      const isRight = (point: Landmark) =>
        Math.abs(found.get(point.id)! - distance(point.vector, vector)) < ROUNDING;
      return known
        .filter((point) => !isRight(point))
        .map(({ id }) => (found.has(id) ? `${id}(misplaced)` : id));
    };
    const first = await missed();
    if (first.length === 0) return;
    // Reads take turns on the replicas, so these show whether the loss lasts, and on how many of them.
    const later = [];
    for (let again = 0; again < 12; again++) later.push((await missed()).length);
    const verdict = await this.traffic.call('VerifyCluster', { deep: true }, 10_000);
    throw new Error(
      `a search missed ${first.join(' ')}; later ones ${later.join(' ')}; ${JSON.stringify(verdict)}`,
    );
  }

  /** Each home must show its records once, whichever slots it has at the moment. */
  async roll(): Promise<void> {
    const known = idsOf(this.acknowledged);
    const request = { collection: COLLECTION, limit: 10_000, with_payload: false };
    const response = await this.traffic.call('Scroll', request);
    if (response?.next_cursor !== '') return;
    const found = new Set(idsOf(response.points));
    const missed = known.filter((id) => !found.has(id));
    expect({ distinct: found.size, missed }).toEqual({ distinct: response.points.length, missed: [] });
  }

  /** One client writes them in turn. So a restored backup lacks only the newest, of which one batch may be in part. */
  async expectCut(client: GrpcClient, collection: string, least: number): Promise<void> {
    const { points } = await client.get({ collection, ids: idsOf(this.acknowledged), with_vector: true });
    const last = this.acknowledged.findIndex(({ id }) => id === points.at(-1).id);
    const whole = Math.max(least, last + 1 - BATCH);
    expect(points.slice(0, whole)).toMatchObject(this.acknowledged.slice(0, whole));
  }

  /** Both the record and the copy of each must be there, as acknowledged. */
  async expectAll(client: GrpcClient): Promise<void> {
    const brief = ({ id, version }: Landmark) => ({ id, version });
    for (let from = 0; from < this.acknowledged.length; from += 500) {
      const some = this.acknowledged.slice(from, from + 500);
      const { points } = await client.get({ collection: COLLECTION, ids: idsOf(some), with_vector: true });
      expect(points).toMatchObject(some);
      const searches = some.map(({ vector }) => ({ vector, k: 1, quality: 'exact' }));
      const { results } = await client.searchBatch({ collection: COLLECTION, searches });
      expect(results.flatMap((result: any) => result.hits.map(brief))).toEqual(some.map(brief));
    }
  }
}
