import type { GrpcClient } from '../testing';
import { persist } from '../testing/ledger';

const TENANTS = ['$shared', 'a', '$shared', 'b', '$shared', 'c', '$shared', 'd', '$shared', 'e'];

/** Points 0, 1, 2 and so on, each written once the last is acknowledged, by turns spread and in whole tenants. */
export class Chain {
  /** The links that have been acknowledged. */
  length = 0;

  private constructor(
    private readonly client: GrpcClient,
    readonly collection: string,
  ) {}

  static async create(client: GrpcClient, collection = 'chain') {
    await client.createCollection({ name: collection, dimension: 2, metric: 'dot', multi_tenant: true });
    const chain = new Chain(client, collection);
    while (chain.length < 3 * TENANTS.length) await chain.extend();
    return chain;
  }

  async extend() {
    const { collection, length } = this;
    const points = [{ id: String(length), vector: [length, 1] }];
    const request = {
      collection,
      tenant: TENANTS[length % TENANTS.length],
      points,
      request_id: `link-${length}`,
    };
    await persist(() => this.client.upsert(request));
    this.length++;
  }

  /** Grows for as long as `work` runs. */
  async during<T>(work: () => Promise<T>): Promise<T> {
    const state = { isOver: false };
    const growing = (async () => {
      while (!state.isOver) await this.extend();
    })();
    const [result] = await Promise.all([work().finally(() => (state.isOver = true)), growing]);
    return result;
  }

  /** Restores the chain from a backup under another name, and gives its links in order. */
  async linksIn(backup: string): Promise<number[]> {
    const { client } = this;
    const collection = `${this.collection}-from-${backup}`;
    const { point_count } = await client.call('RestoreBackup', {
      name: backup,
      collections: [this.collection],
      new_name: collection,
    });
    const links: number[] = [];
    for (const tenant of new Set(TENANTS)) {
      for (let cursor: string | undefined; cursor !== '';) {
        const page = await client.scroll({ collection, tenant, cursor, limit: 10_000, with_payload: false });
        links.push(...page.points.map(({ id }: any) => Number(id)));
        cursor = page.next_cursor;
      }
    }
    expect(links).toHaveLength(point_count);
    await client.deleteCollection({ collection });
    return links.sort((a, b) => a - b);
  }

  /** @param least The chain's length when the backup was asked for. */
  async expectPrefixIn(backup: string, least: number) {
    const links = await this.linksIn(backup);
    expect(gapsIn(links)).toEqual([]);
    expect(links).toHaveLength(links.at(-1)! + 1);
    expect(links.length).toBeGreaterThanOrEqual(least);
  }
}

/** The links that are missing before the last. */
export function gapsIn(links: number[]): number[] {
  const present = new Set(links);
  return Array.from({ length: links.at(-1) ?? 0 }, (_, link) => link).filter((link) => !present.has(link));
}
