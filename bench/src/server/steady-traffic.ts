import { setTimeout as sleep } from 'node:timers/promises';
import { encodeStruct, PointInput, PointService } from '@nearcast/proto';
import { type DataSet, messageOf, vectorAt } from '../data/data-set';
import { message } from './api-client';
import { COLLECTION, type CollectionClient, rowsOf } from './collection-client';

const POINTS_A_WRITE = 8;
const IDS_A_GET = 1000;
/** These leave most of the machine to the cluster. */
const SEARCH_PAUSE_MS = 5;
const WRITE_PAUSE_MS = 20;

export interface Seen {
  searchMs: number[];
  writeMs: number[];
  failures: string[];
  /** With a hit twice, or fewer than k. */
  badAnswers: number;
  /** Over the queries that were asked, each time that they were. */
  recall: number;
}

/**
 * One searcher and one writer that never retry. The writer gives the loaded points new payloads and the same vectors,
 * so the exact answers stay true.
 */
export class SteadyTraffic {
  /** By row, as last acknowledged. */
  private readonly versions = new Map<number, number>();
  private writes = 0;

  constructor(
    private readonly client: CollectionClient,
    private readonly data: DataSet,
    private readonly k: number,
    /** Over all queries, so those that `rows` does not reach count as 0. */
    private readonly recallOf: (rows: number[][]) => number,
  ) {}

  /** Goes on at least until every query has been asked, so that the recalls of two periods compare. */
  async during(change: () => Promise<unknown>): Promise<Seen> {
    const seen: Seen = { searchMs: [], writeMs: [], failures: [], badAnswers: 0, recall: 0 };
    const { count } = this.data.queries;
    const answers: number[][] = [];
    let isChanging = true;
    const repeat = async (timesMs: number[], pauseMs: number, call: () => Promise<void>): Promise<void> => {
      while (isChanging || answers.length < count) {
        const startMs = performance.now();
        await call().catch((error: unknown) => seen.failures.push(messageOf(error)));
        timesMs.push(performance.now() - startMs);
        await sleep(pauseMs);
      }
    };
    const search = async (): Promise<void> => {
      const nth = answers.push([]) - 1;
      const rows = rowsOf(await this.client.search(nth % count, {}));
      if (new Set(rows).size !== this.k) seen.badAnswers++;
      answers[nth] = rows;
    };
    await Promise.all([
      change().finally(() => (isChanging = false)),
      repeat(seen.searchMs, SEARCH_PAUSE_MS, search),
      repeat(seen.writeMs, WRITE_PAUSE_MS, () => this.write()),
    ]);
    for (let first = 0; first < answers.length; first += count)
      seen.recall += (this.recallOf(answers.slice(first, first + count)) * count) / answers.length;
    return seen;
  }

  /** The points that are missing, or not as their last acknowledged write left them. */
  async countLost(): Promise<number> {
    const { count } = this.data.base;
    let lost = count;
    for (let first = 0; first < count; first += IDS_A_GET) {
      const ids = Array.from({ length: Math.min(IDS_A_GET, count - first) }, (_, at) => String(first + at));
      const request = { collection: COLLECTION, ids };
      const { points } = await this.client.api.call(PointService, PointService.methods.get, request);
      lost -= points.filter(
        ({ id, version }) => version === (this.versions.get(Number(id)) ?? version),
      ).length;
    }
    return lost;
  }

  private async write(): Promise<void> {
    const { base } = this.data;
    const write = this.writes++;
    const rows = Array.from(
      { length: POINTS_A_WRITE },
      (_, at) => (write * POINTS_A_WRITE + at) % base.count,
    );
    const points = rows.map((row) =>
      message(PointInput, { id: String(row), vector: vectorAt(base, row), payload: encodeStruct({ write }) }),
    );
    const request = { collection: COLLECTION, points };
    const { versions } = await this.client.api.call(PointService, PointService.methods.upsert, request);
    rows.forEach((row, at) => this.versions.set(row, versions[at]!));
  }
}
