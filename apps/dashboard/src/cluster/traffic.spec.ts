import { Counter, Histogram, Registry } from 'prom-client';
import { readScrape, trafficBetween } from './traffic';

it('measures only what happened to points between two scrapes', async () => {
  const registry = new Registry();
  const base = { help: '-', registers: [registry], labelNames: ['method', 'code'] };
  const calls = new Counter({ ...base, name: 'nearcast_calls_total' });
  const items = new Counter({ ...base, name: 'nearcast_stream_items_total' });
  const took = new Histogram({ ...base, name: 'nearcast_call_duration_seconds', buckets: [0.01, 0.02, 1] });
  const asked = new Histogram({ ...base, name: 'nearcast_shards_per_search', labelNames: [] });
  const scrape = async (atMs: number) => readScrape(await registry.metrics(), atMs);

  took.labels('PointService.Search', 'OK').observe(0.5);
  calls.labels('PointService.Upsert', 'OK').inc(100);
  const first = await scrape(0);
  for (const seconds of [0.005, 0.015, 0.015, 7]) took.labels('PointService.Get', 'OK').observe(seconds);
  took.labels('BackupService.CreateBackup', 'OK').observe(60);
  calls.labels('PointService.Upsert', 'UNAVAILABLE').inc(2);
  calls.labels('PointService.Get', 'NOT_FOUND').inc(50);
  calls.labels('PointService.UpsertStream', 'OK').inc();
  items.labels('PointService.UpsertStream', 'OK').inc(8);
  for (const method of ['MemoryService.Remember', 'MemoryService.Recall', 'IndexServer.InsertPacked'])
    calls.labels(method, 'OK').inc();
  for (const shards of [1, 2]) asked.observe(shards);
  const second = await scrape(2000);

  expect(trafficBetween(first, second)).toEqual({
    ...{ searchesPerSecond: 1, writesPerSecond: 6, failuresPerSecond: 1 },
    ...{ shardsPerSearch: 1.5, medianMs: 15, p99Ms: 1000 },
  });
  expect(trafficBetween(second, await scrape(4000))).toMatchObject({ medianMs: null, shardsPerSearch: null });
});
