import { setTimeout as sleep } from 'node:timers/promises';
import type { Job } from '@nearcast/proto';
import { print } from '../terminal/printable';
import { withProgress } from '../terminal/progress';
import { RestClient, TransientError } from './rest-client';
import type { Cluster } from './wire';

const POLL_MS = 250;
const POLL_TIMEOUT_MS = 30_000;
/** Longer than a router's restart or the coordinators' election. */
export const SILENCE_MS = 60_000;

const stoppedWaiting = (): string =>
  'Stopped waiting. What has begun on the server goes on; see `nearcast status`.';

export interface ClientFlags {
  url: string;
  apiKey?: string;
  ca?: string;
  json?: boolean;
}

/** One run of a command that talks to a server. Its answer goes to standard output, and progress to standard error. */
export class Session {
  readonly server: RestClient;
  private readonly json: boolean;

  constructor({ url, apiKey, ca, json = false }: ClientFlags) {
    this.server = new RestClient(url, apiKey, ca);
    this.json = json;
  }

  cluster(): Promise<Cluster> {
    return this.server.call('GET', '/cluster', undefined, POLL_TIMEOUT_MS);
  }

  /** Prints the server's answer under `--json`, and otherwise the lines. */
  async answer(answer: object, lines: string[]): Promise<void> {
    await print(this.json ? [JSON.stringify(answer)] : lines);
  }

  /** Shows the jobs of a call that returns when they are done. */
  during<Answer>(call: Promise<Answer>, isOwn: (job: Job) => boolean): Promise<Answer> {
    return withProgress(stoppedWaiting, async (progress) => {
      const ended = call.then(
        () => 'ended' as const,
        () => 'ended' as const,
      );
      for (;;) {
        // The call itself will report a server that has gone.
        const seen = await Promise.race([ended, this.cluster().catch(() => undefined)]);
        if (seen === 'ended') return call;
        if (seen !== undefined) progress.show(seen.jobs.filter(isOwn), []);
        if ((await Promise.race([ended, sleep(POLL_MS)])) === 'ended') return call;
      }
    });
  }

  /** Shows all jobs until none is left that `isOwn`, since it may have to wait for any of them. */
  until(isOwn: (job: Job, cluster: Cluster) => boolean): Promise<Cluster> {
    return withProgress(stoppedWaiting, async (progress) => {
      for (let heardAt = performance.now(); ;) {
        try {
          const cluster = await this.cluster();
          const own = cluster.jobs.filter((job) => isOwn(job, cluster));
          if (own.length === 0) return cluster;
          heardAt = performance.now();
          progress.show([...new Set([...own, ...cluster.jobs])], hindrancesOf(cluster));
        } catch (error) {
          if (!(error instanceof TransientError) || performance.now() - heardAt > SILENCE_MS) throw error;
          progress.show([], [`Trying again: ${error.message}`]);
        }
        await sleep(POLL_MS);
      }
    });
  }
}

export function hindrancesOf({ rebalancing }: Cluster): string[] {
  return [
    ...(rebalancing?.paused ? ['Rebalancing is paused until `nearcast rebalance resume`.'] : []),
    ...(rebalancing?.obstacle ? [`Held up: ${rebalancing.obstacle}`] : []),
  ];
}
