import type { GrpcClient } from './grpc-client';
import type { Ledger } from './ledger';
import { clusteredVectors } from './vectors';

const K = 10;
const QUERIES = 100;

export interface Findings {
  searches: number;
  /** Calls that failed, and answers that broke a promise. */
  faults: string[];
  recall: number;
}

/** Searches a ledger's collection without retrying, and judges the hits by the points that it had at the start. */
export class Searcher {
  private readonly queries: { vector: number[]; nearest: string[] }[];
  private readonly lasting: Set<string>;

  /** The ledger's present points must not change afterwards. Others may come and go. */
  constructor(
    private readonly client: GrpcClient,
    private readonly ledger: Ledger,
  ) {
    const points = [...ledger.points];
    this.lasting = new Set(ledger.points.keys());
    const vectors = clusteredVectors({ count: 20_000 + QUERIES, dimension: ledger.dimension });
    this.queries = vectors.slice(-QUERIES).map((vector) => {
      const distances = points.map(([id, point]) => ({
        id,
        squared: point.vector.reduce((sum, value, at) => sum + (value - vector[at]!) ** 2, 0),
      }));
      const nearest = distances.sort((a, b) => a.squared - b.squared).slice(0, K);
      return { vector, nearest: nearest.map(({ id }) => id) };
    });
  }

  /** Asks each query once. */
  survey(): Promise<Findings> {
    return this.search((searches) => searches < QUERIES);
  }

  /** Searches and counts until the returned function is called. */
  keepSearching(): () => Promise<Findings> {
    let running = true;
    const findings = this.search(() => running);
    return () => {
      running = false;
      return findings;
    };
  }

  private async search(goesOn: (searches: number) => boolean): Promise<Findings> {
    const { collection } = this.ledger;
    const faults: string[] = [];
    let [searches, found, judged] = [0, 0, 0];
    for (; goesOn(searches) && faults.length < 10; searches++) {
      const { vector, nearest } = this.queries[searches % QUERIES]!;
      try {
        const { hits } = await this.client.search({ collection, vector, k: K });
        const ids: string[] = hits.map((hit: any) => hit.id);
        if (new Set(ids).size !== K) faults.push(`the hits were ${ids.join()}`);
        const lasting = ids.filter((id) => this.lasting.has(id));
        found += nearest.slice(0, lasting.length).filter((id) => lasting.includes(id)).length;
        judged += lasting.length;
        if (searches % 10 > 0) continue;
        const { points } = await this.client.get({ collection, ids: nearest });
        if (points.length !== K) faults.push(`a get found ${points.length} of ${nearest.join()}`);
        const { count } = await this.client.count({ collection });
        if (count < this.lasting.size) faults.push(`the count fell to ${count}`);
      } catch (error: any) {
        faults.push(error.message);
      }
    }
    return { searches, faults, recall: found / judged };
  }
}
