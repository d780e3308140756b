import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Status } from '../testing';
import type { Member } from '../testing/wired/member';

export const COLLECTION = 'chaos';
export const TENANTS = 'chaos-tenants';

/** A connection that breaks in the middle of a reply shows as CANCELLED, or as INTERNAL in grpc-js's own words. */
function isIndefinite({ code, details }: any): boolean {
  if (code === Status.INTERNAL) return /RST_STREAM|ECONNRESET|EPIPE/.test(details);
  return [Status.UNAVAILABLE, Status.DEADLINE_EXCEEDED, Status.CANCELLED].includes(code);
}

/** The clients of one run, and their way to the routers. */
export class Traffic {
  /** By RPC. */
  readonly answered: Record<string, number> = {};
  private readonly clients: Promise<void>[] = [];
  private readonly failures: unknown[] = [];
  private running = true;
  private turn = 0;

  constructor(private readonly routers: Member[]) {}

  /** Repeats the step until `stop`, or until it throws. */
  keep(pauseMs: number, step: () => Promise<void>): void {
    const loop = async () => {
      while (this.running) {
        await step();
        await sleep(pauseMs);
      }
    };
    const fail = (error: unknown) => {
      process.stderr.write(`${new Date().toISOString()} A CLIENT FAILED\n`);
      this.failures.push(error);
    };
    this.clients.push(loop().catch(fail));
  }

  /** Throws the first failure of any client. */
  async stop(): Promise<void> {
    this.running = false;
    await Promise.all(this.clients);
    if (this.failures.length > 0) throw this.failures[0];
  }

  /** Resolves with nothing if the outcome is unknown. */
  async call(method: string, request: object, timeoutMs = 2000): Promise<any> {
    const reachable = this.routers.filter((router) => router.state !== 'down');
    try {
      const { client } = reachable[this.turn++ % reachable.length]!;
      const response = await client.call(method, request, { timeoutMs });
      this.answered[method] = (this.answered[method] ?? 0) + 1;
      return response;
    } catch (error) {
      if (!isIndefinite(error)) throw error;
      await sleep(100);
      return undefined;
    }
  }

  /** Repeats a write with one request id, through any router, until it is answered or the tries are spent. */
  async write(method: string, body: object, tries: number): Promise<any> {
    const request = { collection: COLLECTION, request_id: randomUUID(), ...body };
    let response;
    while (response === undefined && tries-- > 0) response = await this.call(method, request);
    return response;
  }
}
