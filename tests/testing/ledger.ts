import { randomUUID } from 'node:crypto';
import { status } from '@grpc/grpc-js';
import type { GrpcClient } from './grpc-client';
import { clusteredVectors, seededRandom } from './vectors';

interface Expected {
  vector: number[];
  payload: { writes: number };
  version: number;
}

const RETRYABLE = [status.UNAVAILABLE, status.DEADLINE_EXCEEDED, status.CANCELLED, status.INTERNAL];

/** Repeats a call through a crash. A connection that breaks in the middle of a reply shows as INTERNAL or CANCELLED. */
export async function persist<T>(attempt: () => Promise<T>): Promise<T> {
  const giveUpAt = Date.now() + 90_000;
  for (;;) {
    try {
      return await attempt();
    } catch (error: any) {
      if (!RETRYABLE.includes(error.code) || Date.now() > giveUpAt) throw error;
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
  }
}

/** Writes to a collection and keeps a plain Map of what has been acknowledged, to compare the server with. */
export class Ledger {
  readonly points = new Map<string, Expected>();
  acknowledged = 0;
  /** The errors of the writes that had to be repeated. */
  readonly failures: string[] = [];
  private readonly random = seededRandom(7);
  private readonly vectors: number[][];

  constructor(
    private readonly client: GrpcClient,
    readonly collection: string,
    readonly dimension = 16,
  ) {
    this.vectors = clusteredVectors({ count: 20_000, dimension });
  }

  async create(): Promise<this> {
    await this.client.createCollection({
      name: this.collection,
      dimension: this.dimension,
      metric: 'euclidean',
    });
    return this;
  }

  /** Gives each point a new vector, most likely in another cluster. */
  async upsert(ids: string[]): Promise<void> {
    const points = ids.map((id) => ({
      id,
      vector: this.vectors[Math.floor(this.random() * this.vectors.length)]!,
      payload: { writes: (this.points.get(id)?.payload.writes ?? 0) + 1 },
      if_version: this.points.get(id)?.version ?? 0,
    }));
    const { versions } = await this.send('Upsert', { points });
    points.forEach(({ id, vector, payload }, i) =>
      this.points.set(id, { vector, payload, version: versions[i] }),
    );
  }

  async patch(id: string): Promise<void> {
    const before = this.points.get(id)!;
    const payload = { writes: before.payload.writes + 1 };
    const { versions } = await this.send('Update', { points: [{ id, payload, if_version: before.version }] });
    this.points.set(id, { ...before, payload, version: versions[0] });
  }

  async delete(ids: string[]): Promise<void> {
    const { deleted } = await this.send('Delete', { ids });
    expect(deleted).toBe(ids.filter((id) => this.points.delete(id)).length);
  }

  /** Each writer works on ids of its own, until the returned function is called. */
  keepWriting(count = 4): () => Promise<void> {
    let running = true;
    const writers = Array.from({ length: count }, async (_, writer) => {
      while (running) {
        const first = Math.floor(this.random() * 100);
        const ids = names(`w${writer}-`, 8, first);
        const choice = this.random();
        if (choice < 0.2) await this.delete(ids.slice(0, 3));
        else if (choice < 0.4 && this.points.has(ids[0]!)) await this.patch(ids[0]!);
        else await this.upsert(ids);
      }
    });
    const all = Promise.all(writers);
    all.catch(() => (running = false));
    return async () => {
      running = false;
      await all;
    };
  }

  /** The records, their count and the copies that a search finds must all be exactly what was acknowledged. */
  async expectIntact(client = this.client): Promise<void> {
    const { collection } = this;
    const expected = Object.fromEntries(this.points);
    const byId = (found: any[]) =>
      Object.fromEntries(found.map(({ id, vector, payload, version }) => [id, { vector, payload, version }]));

    const scrolled = await persist(() => client.scroll({ collection, limit: 10_000, with_vector: true }));
    expect(byId(scrolled.points)).toEqual(expected);
    expect(await persist(() => client.count({ collection }))).toEqual({ count: this.points.size });

    const everything = {
      collection,
      vector: this.vectors[0],
      k: 10_000,
      quality: 'exact',
      with_vector: true,
    };
    const { hits } = await persist(() => client.search(everything));
    expect(hits).toHaveLength(this.points.size);
    expect(byId(hits)).toEqual(expected);
  }

  /** Every write is conditional, so one that was lost, or applied twice, fails a later one. */
  private async send(method: string, body: object): Promise<any> {
    const request = { collection: this.collection, request_id: randomUUID(), ...body };
    const response = await persist(() =>
      this.client.call(method, request).catch((error: unknown) => {
        this.failures.push(String(error));
        throw error;
      }),
    );
    this.acknowledged++;
    return response;
  }
}

export function names(prefix: string, count: number, first = 0): string[] {
  return Array.from({ length: count }, (_, i) => `${prefix}${first + i}`);
}
