import { setTimeout as sleep } from 'node:timers/promises';
import { type Backup, BackupService, CollectionService, PointInput, PointService } from '@nearcast/proto';
import { BenchError } from '../data/data-set';
import { median, percentile } from '../measure/statistics';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import { type ApiClient, inFlight, message } from '../server/api-client';
import type { CollectionClient } from '../server/collection-client';

const SHARDS = 6;
const CHAIN = 'chain';
/** Enough that some search is under way at nearly every cut. */
const SEARCHES_IN_FLIGHT = 2;

/** A call's start and end, as Unix time, which is how a backup gives the moment of its cut. */
interface Span {
  startMs: number;
  endMs: number;
}

/** What the calls of one kind took, in ms. */
interface Latencies {
  calls: number;
  p50: number;
  p99: number;
  longest: number;
}

const nowMs = (): number => performance.timeOrigin + performance.now();

/** One client writes a chain of points, each once the last is acknowledged, and others search. No call is retried. */
class Traffic {
  readonly writes: Span[] = [];
  readonly searches: Span[] = [];

  constructor(
    private readonly run: Run,
    private readonly client: CollectionClient,
  ) {}

  async during<T>(work: () => Promise<T>): Promise<{ result: T } & Span> {
    const { client, run, writes, searches } = this;
    let isOver = false;
    const keep = (width: number, spans: Span[], call: (nth: number) => Promise<unknown>): Promise<void> =>
      inFlight(
        width,
        () => !isOver,
        async (nth) => {
          const startMs = nowMs();
          await call(nth);
          spans.push({ startMs, endMs: nowMs() });
        },
      );
    const startMs = nowMs();
    const [result] = await Promise.all([
      work().finally(() => (isOver = true)),
      keep(1, writes, () => {
        const points = [message(PointInput, { id: String(writes.length), vector: Float32Array.of(1) })];
        return client.api.call(PointService, PointService.methods.upsert, { collection: CHAIN, points });
      }),
      keep(SEARCHES_IN_FLIGHT, searches, (nth) => client.search(nth % run.data.queries.count, {})),
    ]);
    return { result, startMs, endMs: nowMs() };
  }
}

/** Of the calls that overlap any of the periods. */
function latenciesIn(calls: readonly Span[], periods: readonly Span[]): Latencies | undefined {
  const timesMs = calls
    .filter((call) => periods.some(({ startMs, endMs }) => call.startMs <= endMs && startMs <= call.endMs))
    .map(({ startMs, endMs }) => endMs - startMs);
  if (timesMs.length === 0) return undefined;
  const at = (share: number): number => percentile(timesMs, share);
  return { calls: timesMs.length, p50: at(0.5), p99: at(0.99), longest: at(1) };
}

/** Fails unless the backup's chain is unbroken, and has every link that was acknowledged before it was asked for. */
async function checkChain(api: ApiClient, name: string, least: number): Promise<void> {
  const collection = 'restored';
  const restore = { name, collections: [CHAIN], newName: collection };
  await api.call(BackupService, BackupService.methods.restoreBackup, restore);
  const links: number[] = [];
  let cursor = '';
  do {
    const page = await api.call(PointService, PointService.methods.scroll, {
      collection,
      cursor,
      limit: 10_000,
    });
    links.push(...page.points.map(({ id }) => Number(id)));
    cursor = page.nextCursor;
  } while (cursor !== '');
  if (links.length < least || links.some((link) => link >= links.length))
    throw new BenchError(`The ${links.length} links in backup "${name}" are no prefix of at least ${least}.`);
  await api.call(CollectionService, CollectionService.methods.deleteCollection, { collection });
}

/** How long a backup holds writes, and what writes and searches take before it, during it and at its cut. */
export function backupSuite(run: Run): Promise<Report> {
  const layout = ['--nodes', '3', '--replicas', '3', '--coordinators', '1', '--shards', String(SHARDS)];
  return run.withServer(
    ['cluster', ...layout],
    async (client) => {
      const { api } = client;
      const { rounds, seconds } = run.options;
      console.error('Loading a cluster with 3 replicas');
      await client.load();
      await api.call(CollectionService, CollectionService.methods.createCollection, {
        name: CHAIN,
        dimension: 1,
      });
      const traffic = new Traffic(run, client);
      await traffic.during(() => sleep(1000 * seconds));

      console.error('Backing up under writes and searches');
      const calm: Span[] = [];
      const backups: ({ result: Backup } & Span)[] = [];
      for (let round = 0; round < rounds; round++) {
        calm.push(await traffic.during(() => sleep(1000 * seconds)));
        const name = `round-${round}`;
        const least = traffic.writes.length;
        backups.push(
          await traffic.during(() => api.call(BackupService, BackupService.methods.createBackup, { name })),
        );
        await checkChain(api, name, least);
        await api.call(BackupService, BackupService.methods.deleteBackup, { name });
      }

      // Every shard's hold contains the moment of the cut, so all of them lie within the longest of it.
      const holds = backups.map(({ result: { time, writesHeldMs } }) => ({
        startMs: Date.parse(time) - writesHeldMs,
        endMs: Date.parse(time) + writesHeldMs + 1,
      }));
      const byPeriod = (calls: Span[]): Record<'calm' | 'backups' | 'holds', Latencies | undefined> => ({
        calm: latenciesIn(calls, calm),
        backups: latenciesIn(calls, backups),
        holds: latenciesIn(calls, holds),
      });
      const figures = {
        heldMs: backups.map(({ result }) => result.writesHeldMs),
        seconds: backups.map(({ startMs, endMs }) => (endMs - startMs) / 1000),
        bytes: backups.at(-1)!.result.bytes,
        writes: byPeriod(traffic.writes),
        searches: byPeriod(traffic.searches),
      };
      const rows = (kind: string, { calm, backups, holds }: ReturnType<typeof byPeriod>): string[][] =>
        Object.entries({
          [`${kind} without a backup`]: calm,
          '  during backups': backups,
          '  around the holds': holds,
        }).map(([label, found]) =>
          found
            ? [label, fixed(found.calls), ...[found.p50, found.p99, found.longest].map((ms) => fixed(ms, 1))]
            : [label, '0', '', '', ''],
        );
      const ofBackups = (label: string, values: number[]): string[] => [
        label,
        fixed(rounds),
        fixed(median(values), 1),
        '',
        fixed(Math.max(...values), 1),
      ];
      const size = `${fixed(figures.bytes / 2 ** 20, 1)} MiB`;
      return {
        title: `Backup: ${SHARDS} shards, 3 replicas each, ${size} to a folder; every restored chain was unbroken`,
        table: [
          ['', 'Count', 'Median', 'p99', 'Longest'],
          ofBackups('Backup, s', figures.seconds),
          ofBackups('Writes held, ms', figures.heldMs),
          ...rows('Writes, ms,', figures.writes),
          ...rows('Searches, ms,', figures.searches),
        ],
        figures,
      };
    },
    'backup',
  );
}
