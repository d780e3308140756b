import { statfs } from 'node:fs/promises';
import type { Registry } from 'prom-client';
import { type Component, Distribution, exposeCounter, exposeGauge, exposeHistogram } from './expose';

const SYNC_BOUNDS_SECONDS = [0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5];

/** The file system of a data folder. One that cannot be read has no series, and does not fail the scrape. */
export function exposeDisk(metrics: Registry, component: Component, folder: string): void {
  const expose = (name: string, help: string, blocks: 'blocks' | 'bavail'): void =>
    exposeGauge(metrics, name, help, async () => {
      const stats = await statfs(folder).catch(() => undefined);
      return stats ? [[{ component }, stats[blocks] * stats.bsize]] : [];
    });
  expose('nearcast_disk_size_bytes', 'The size of the file system of the data folder.', 'blocks');
  expose('nearcast_disk_free_bytes', 'What this process may still write to it.', 'bavail');
}

/** Returns what a store calls after each group commit. */
export function exposeSyncs(
  metrics: Registry,
  labels: { component: Component; store: string },
): (seconds: number, bytes: number) => void {
  const durations = new Distribution(SYNC_BOUNDS_SECONDS);
  let totalBytes = 0;
  exposeHistogram(metrics, 'nearcast_fsync_duration_seconds', 'One group commit, with its fsync.', () => [
    [labels, durations],
  ]);
  exposeCounter(metrics, 'nearcast_fsync_bytes_total', 'The keys and values of those commits.', () => [
    [labels, totalBytes],
  ]);
  return (seconds, bytes) => {
    durations.observe(seconds);
    totalBytes += bytes;
  };
}
