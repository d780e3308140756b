import { randomUUID } from 'node:crypto';
import type { BadRow } from '@nearcast/tables';
import { RefusedError } from '../client/rest-client';

export interface Pace {
  batchPoints: number;
  batchLength: number;
  /** How much is gathered before batches are made, so that the rows of a tenant find each other. */
  windowLength: number;
  callsInFlight: number;
  lengthInFlight: number;
}

/** Small calls share the server's syncs, so many tenants need many in flight. */
export const USUAL_PACE: Pace = {
  batchPoints: 1000,
  batchLength: 2 ** 19,
  windowLength: 2 ** 22,
  callsInFlight: 64,
  lengthInFlight: 2 ** 21,
};
/** The server embeds a call's texts within its time limit. */
export const EMBEDDING_PACE: Pace = { ...USUAL_PACE, batchPoints: 64, callsInFlight: 4 };

/** What a point takes in memory beside its JSON. */
const POINT_OVERHEAD = 200;
/** An edge whose end is missing is NOT_FOUND. */
const CODES_OF_BAD_ROWS = ['INVALID_ARGUMENT', 'NOT_FOUND'];
const REFUSED_ROW = /^(?:points|edges)\[(\d+)\](?: \(".*?"\))?[:.] ?(.*)/s;

export interface Write {
  place: string;
  tenant: string | undefined;
  /** Of an edge: its ends and its label. */
  id: string;
  /** The point or the edge, without its tenant. */
  json: string;
}

interface Batch {
  tenant: string | undefined;
  writes: Write[];
  length: number;
}

const keyOf = ({ tenant, id }: Write): string => JSON.stringify([tenant, id]);

/** Sends points, or edges, in batches, several at once. Invariant: no two batches in flight share one. */
export class Loader {
  /** The rows that the server has acknowledged. */
  stored = 0;
  private readonly waiting = new Map<string | undefined, Batch[]>();
  private waitingLength = 0;
  private readonly busyKeys = new Set<string>();
  private calls = 0;
  private length = 0;
  private failure: { error: unknown } | undefined;
  private wake: (() => void) | undefined;

  /** @param onRefused Throws to stop the load. Otherwise the rest of the row's batch is sent again. */
  constructor(
    private readonly store: (body: string) => Promise<unknown>,
    private readonly onRefused: (row: BadRow) => void,
    private readonly pace: Pace,
    private readonly list: 'points' | 'edges' = 'points',
  ) {}

  get hasFailed(): boolean {
    return this.failure !== undefined;
  }

  /** Waits while too much is in flight. */
  async add(write: Write): Promise<void> {
    const { tenant, json } = write;
    let batch = this.waiting.get(tenant)?.at(-1);
    if (batch === undefined || this.isFull(batch)) {
      batch = { tenant, writes: [], length: 0 };
      this.waiting.set(tenant, [...(this.waiting.get(tenant) ?? []), batch]);
    }
    batch.writes.push(write);
    batch.length += json.length;
    this.waitingLength += json.length + POINT_OVERHEAD;
    // With one tenant there is nothing to gather.
    if ((this.waiting.size === 1 && this.isFull(batch)) || this.waitingLength >= this.pace.windowLength)
      await this.dispatch();
  }

  /** Resolves when all is stored. After a failure, too, it leaves nothing in flight. */
  async finish(): Promise<void> {
    await this.dispatch();
    await this.until(() => this.calls === 0);
    if (this.failure) throw this.failure.error;
  }

  private isFull({ writes, length }: Batch): boolean {
    return writes.length >= this.pace.batchPoints || length >= this.pace.batchLength;
  }

  private async dispatch(): Promise<void> {
    const batches = [...this.waiting.values()].flat();
    this.waiting.clear();
    this.waitingLength = 0;
    for (const batch of batches) {
      const keys = batch.writes.map(keyOf);
      await this.until(() => this.hasRoom() && !keys.some((key) => this.busyKeys.has(key)));
      if (this.failure) return;
      void this.fly(batch, keys);
    }
  }

  private hasRoom(): boolean {
    return this.calls < this.pace.callsInFlight && this.length < this.pace.lengthInFlight;
  }

  private async until(isMet: () => boolean): Promise<void> {
    while (!isMet()) await new Promise<void>((resolve) => (this.wake = resolve));
  }

  private async fly(batch: Batch, keys: string[]): Promise<void> {
    this.calls++;
    this.length += batch.length;
    for (const key of keys) this.busyKeys.add(key);
    await this.send(batch.tenant, batch.writes).catch((error: unknown) => (this.failure ??= { error }));
    for (const key of keys) this.busyKeys.delete(key);
    this.length -= batch.length;
    this.calls--;
    this.wake?.();
  }

  private async send(tenant: string | undefined, writes: Write[]): Promise<void> {
    if (writes.length === 0) return;
    const envelope = JSON.stringify({ tenant, request_id: randomUUID() }).slice(0, -1);
    try {
      await this.store(`${envelope},"${this.list}":[${writes.map(({ json }) => json).join()}]}`);
      this.stored += writes.length;
    } catch (error) {
      const isBadRow = error instanceof RefusedError && CODES_OF_BAD_ROWS.includes(error.code ?? '');
      const [, at, problem] = (isBadRow && REFUSED_ROW.exec(error.message)) || [];
      const [refused] = at === undefined ? [] : writes.splice(Number(at), 1);
      if (refused === undefined) throw error;
      this.onRefused({ place: refused.place, problem: problem! });
      // The server names one row a call. In halves, a batch with many is not sent whole for each.
      const later = writes.splice(Math.ceil(writes.length / 2));
      await this.send(tenant, writes);
      await this.send(tenant, later);
    }
  }
}
