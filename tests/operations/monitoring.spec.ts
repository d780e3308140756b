/** The tests share one cluster and run in order: the last ones check the shipped files against all that was scraped. */
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import {
  clusteredVectors,
  eventually,
  ROOT,
  startCluster,
  temporaryFolder,
  type TestServer,
} from '../testing';
import { findPromtool, PROMTOOL_TIMEOUT_MS } from './promtool';
import { type Sample, type Scrape, scrapeCluster } from './scrapes';

const MONITORING = join(ROOT, 'deploy', 'monitoring');
const DIMENSION = 16;
/** In everything that a client chooses and that no log may hold. */
const SECRET = 'hush';
const UUID = /^[0-9a-f-]{36}$/;
const PATIENTLY = { intervalMs: 200 };

let cluster: TestServer;
let promtoolPath: string;
/** The latest value of every series that any scrape had. */
const seen = new Map<string, Sample>();

beforeAll(async () => {
  const shape = { nodes: 3, coordinators: 1, shards: 2, trainingThreshold: 100, memoryBudget: '1MiB' };
  const times = { slowQuery: '1ms', deadNodeAfter: '1s', backupEvery: '24h' };
  [promtoolPath, cluster] = await Promise.all([
    findPromtool(),
    startCluster({ ...shape, ...times, logLevel: 'debug' }),
  ]);
  const settings = { dimension: DIMENSION, metric: 'euclidean', text_fields: [{ path: 'note' }] };
  await cluster.client.createCollection({ name: 'docs', ...settings });
}, PROMTOOL_TIMEOUT_MS);

function seriesOf({ name, instance, labels }: Sample): string {
  const pairs = Object.entries({ ...labels, instance }).map(([label, value]) => `${label}="${value}"`);
  return `${name}{${pairs.join()}}`;
}

async function scrape(except?: string): Promise<Scrape> {
  const found = await scrapeCluster(cluster, except);
  for (const sample of found.samples) seen.set(seriesOf(sample), sample);
  return found;
}

const until = (holds: (now: Scrape) => void, except?: string) =>
  eventually(async () => holds(await scrape(except)), PATIENTLY);

let nextSeed = 1;
function newPoints(count: number, dimension = DIMENSION) {
  const seed = nextSeed++;
  return clusteredVectors({ count, dimension, seed }).map((vector, nth) => ({
    id: `${SECRET}-${seed}-${nth}`,
    vector,
    payload: { note: `${SECRET} words` },
  }));
}

function promtool(args: string[], input?: string): void {
  const { status, stdout, stderr, error } = spawnSync(promtoolPath, args, { input, encoding: 'utf8' });
  if (status !== 0) throw new Error(`promtool ${args.join(' ')}: ${error?.message ?? stdout + stderr}`);
}

const shipped = (name: string) => readFileSync(join(MONITORING, name), 'utf8');
const logLines = (requestId: string) =>
  (cluster.logs().match(/^\{.*\}$/gm) ?? [])
    .filter((line) => line.includes(requestId))
    .map((line) => JSON.parse(line));

describe('logs', () => {
  it("name a slow query by the client's id on router and shard, and hold nothing of its data", async () => {
    const withId = (id: string) => ({ metadata: { 'x-request-id': id } });
    await cluster.client.upsert({ collection: 'docs', points: newPoints(500) }, withId('the-write'));
    const vector = Array(DIMENSION).fill(0.7734375);
    const search = { vector, text: SECRET, k: 100, filter: { note: `${SECRET} words` } };
    const headers = { 'x-request-id': 'the-search' };
    const reply = await cluster.rest('POST', '/v1/collections/docs/points/search', search, headers);
    expect([reply.status, reply.headers.get('x-request-id')]).toEqual([200, 'the-search']);
    const item = { request: { collection: 'docs', vector, k: 400, with_vector: true } };
    await cluster.client.stream('SearchStream', [item], withId('the-stream'));

    const slow = (fields: object) =>
      expect.objectContaining({ msg: 'slow query', collection: 'docs', code: 'OK', ...fields });
    const filterBytes = expect.any(Number);
    const expected = {
      'the-write': [
        slow({ name: 'router-0', method: 'PointService.Upsert', points: 500, caller: 'anonymous' }),
        slow({ component: 'shard', method: 'ShardService.Write', operation: 'upsert', shard: 1 }),
      ],
      'the-search': [
        slow({ method: 'PointService.Search', k: 100, denseVectors: 1, textLength: 4, filterBytes }),
        slow({ component: 'shard', queries: 1, filterBytes }),
      ],
      'the-stream': [slow({ method: 'PointService.SearchStream', k: 400 })],
    };
    for (const [id, lines] of Object.entries(expected))
      await eventually(() => expect(logLines(id)).toEqual(expect.arrayContaining(lines)));
    expect(cluster.logs()).not.toMatch(new RegExp(`${SECRET}|7734375`));
  });

  it('get an id of ours where the client has no sane one, which comes back also with an error', async () => {
    const created = await cluster.rest('POST', '/v1/collections', { name: 'x' }, { 'x-request-id': 'a "b"' });
    const id = created.headers.get('x-request-id')!;
    expect([created.status, id]).toEqual([400, expect.stringMatching(UUID)]);
    await eventually(() =>
      expect(logLines(id)[0]).toMatchObject({ audit: 'CollectionService.CreateCollection' }),
    );

    const failure: any = await cluster.client
      .getCollection({ collection: 'none' })
      .catch((error: unknown) => error);
    expect(failure.metadata.get('x-request-id')).toEqual([expect.stringMatching(UUID)]);
    const stream = cluster.client.openStream('SearchStream', { metadata: { 'x-request-id': 'mine' } });
    const headers = new Promise<any>((resolve) => stream.on('metadata', resolve));
    await stream.end({ request: { collection: 'docs', text: 'a' } }).toArray();
    expect((await headers).get('x-request-id')).toEqual(['mine']);
  });
});

describe('metrics', () => {
  it('count calls at each hop, the shards asked, and what is committed', async () => {
    const before = await scrape();
    const exact = { collection: 'docs', vector: Array(DIMENSION).fill(1), target_recall: 1 };
    for (let nth = 0; nth < 3; nth++) await cluster.client.search(exact);
    await cluster.client.stream('SearchStream', [{ request: exact }, { request: { collection: 'none' } }]);
    await cluster.client.upsert({ collection: 'docs', points: newPoints(100) });
    await until((now) => {
      const rise = (name: string, labels?: Record<string, string>) =>
        now.sum(name, labels) - before.sum(name, labels);
      const search = { method: 'PointService.Search', code: 'OK' };
      expect([rise('calls_total', search), rise('call_duration_seconds_count', search)]).toEqual([3, 3]);
      expect(['OK', 'NOT_FOUND'].map((code) => rise('stream_items_total', { code }))).toEqual([1, 1]);
      expect([rise('shards_per_search_count'), rise('shards_per_search_sum')]).toEqual([4, 8]);
      const hop = { method: 'ShardService.Search', code: 'OK' };
      expect(rise('outgoing_calls_total', { ...hop, instance: 'router-0' })).toBe(8);
      expect(rise('internal_calls_total', hop)).toBeGreaterThanOrEqual(8);
      const log = { component: 'shard', store: 'log' };
      expect(rise('fsync_duration_seconds_count', log)).toBeGreaterThanOrEqual(3);
      expect(rise('fsync_bytes_total', log)).toBeGreaterThan(3 * 100 * DIMENSION * 4);
      expect(rise('shard_applied_index')).toBeGreaterThanOrEqual(6);
      expect([now.sum('ready'), now.sum('shard_leader'), now.sum('coordinator_leader')]).toEqual([5, 2, 1]);
      expect(now.sum('shard_role', { role: 'follower' })).toBe(4);
      expect(now.select('disk_free_bytes').filter(({ value }) => value > 0)).toHaveLength(4);
      expect(now.select('memory_bytes', { kind: 'heap' }).filter(({ value }) => value > 0)).toHaveLength(5);
    });
  });

  it('show the outbox and the unindexed points filling and emptying', async () => {
    await cluster.client.optimizeCollection({ collection: 'docs' });
    const backlogs = ['shard_outbox_rows', 'shard_unindexed_points'];
    const waiting = new Set(backlogs);
    await eventually(async () => {
      await cluster.client.upsert({ collection: 'docs', points: newPoints(2000) });
      const now = await scrape();
      for (const name of backlogs) if (now.sum(name) > 0) waiting.delete(name);
      expect([...waiting]).toEqual([]);
    });
    await until((now) => expect(backlogs.map((name) => now.sum(name))).toEqual([0, 0]));
    await cluster.client.deleteCollection({ collection: 'docs' });
  });

  it('count evictions, and take no label from a tenant, a collection or a path', async () => {
    const collection = `${SECRET}-tenants`;
    await cluster.client.createCollection({
      name: collection,
      dimension: 1024,
      metric: 'dot',
      multi_tenant: true,
    });
    const before = await scrape();
    const points = newPoints(60, 1024).map(({ id, vector }) => ({ id, vector }));
    let tenants = 0;
    await eventually(async () => {
      for (const end = tenants + 8; tenants < end; tenants++) {
        const tenant = `${SECRET}-${tenants}`;
        await cluster.client.upsert({ collection, tenant, points });
        await cluster.client.search({ collection, tenants: [tenant], vector: points[0]!.vector });
      }
      return (await scrape()).sum('index_evictions_total') > before.sum('index_evictions_total');
    });
    await cluster.rest('GET', `/v1/${SECRET}`);
    await cluster.rest('GET', `/v1/collections/${SECRET}`);
    const now = await scrape();
    expect(
      now.sum('index_load_duration_seconds_count') - before.sum('index_load_duration_seconds_count'),
    ).toBeGreaterThanOrEqual(tenants);
    expect([...now.texts.values()].join()).not.toContain(SECRET);
  });

  it('tell when all was last backed up, also after a restart', async () => {
    const lastMs = async () => 1000 * (await scrape()).sum('backup_last_success_timestamp_seconds');
    await eventually(async () => (await lastMs()) > 0, PATIENTLY);
    const scheduledMs = await lastMs();
    await cluster.client.call('CreateBackup', { name: 'part', collections: [`${SECRET}-tenants`] });
    expect(await lastMs()).toBe(scheduledMs);
    const startedMs = Date.now();
    await cluster.client.call('CreateBackup', { name: 'whole' });
    const wholeMs = await lastMs();
    expect(wholeMs).toBeGreaterThanOrEqual(startedMs);
    await cluster.child('coordinator-0').restart();
    await eventually(async () => expect(await lastMs()).toBe(wholeMs), PATIENTLY);
  });

  it("show a job, and end a removed shard's series", async () => {
    await cluster.client.call('PauseRebalancing');
    await cluster.client.call('ReshapeCluster', { shards: 1 });
    const jobs = (now: Scrape) =>
      ['cluster_jobs', 'cluster_blocked_jobs'].map((name) => now.sum(name, { kind: 'reshape' }));
    await until((now) => expect([...jobs(now), now.sum('cluster_rebalancing_paused')]).toEqual([1, 1, 1]));
    await cluster.client.call('ResumeRebalancing');
    await until((now) => {
      expect(new Set(now.samples.flatMap(({ labels }) => labels.shard ?? [])).size).toBe(1);
      expect([...jobs(now), now.sum('cluster_shards', { state: 'healthy' })]).toEqual([0, 0, 1]);
    });
  });

  it('show an election, a follower that lags, a dead node and its stalled event loop', async () => {
    const before = await eventually(async () => {
      const now = await scrape();
      return now.sum('shard_leader') === 1 && now;
    });
    const { instance } = before.select('shard_leader').find(({ value }) => value === 1)!;
    const other = { instance: instance === 'shard-0' ? 'shard-1' : 'shard-0' };
    cluster.child(instance).pause();
    await until((now) => {
      expect([now.sum('shard_leader'), now.sum('shard_unhealthy_voters')]).toEqual([1, 1]);
      for (const name of ['shard_term', 'shard_elections_total'])
        expect(now.sum(name, other)).toBeGreaterThan(before.sum(name, other));
      expect(now.sum('shard_follower_lag_entries')).toBeGreaterThan(0);
      expect(['up', 'down', 'dead'].map((state) => now.sum('cluster_nodes', { state }))).toEqual([2, 0, 1]);
      expect(now.sum('cluster_shards', { state: 'degraded' })).toBe(1);
      expect(now.sum('outgoing_calls_total', { code: 'UNAVAILABLE' })).toBeGreaterThan(0);
    }, instance);
    cluster.child(instance).resume();
    await until((now) => {
      expect([now.sum('cluster_nodes', { state: 'up' }), now.sum('shard_follower_lag_entries')]).toEqual([
        3, 0,
      ]);
      // It was stopped for at least the three seconds of silence that make a node dead.
      const stalls = (of: Scrape) =>
        of.sum('event_loop_delay_seconds_count', { instance }) -
        of.sum('event_loop_delay_seconds_bucket', { instance, le: '1' });
      expect(stalls(now)).toBeGreaterThan(stalls(before));
    });
  });

  it("pass promtool's lint on every kind of process", async () => {
    const { texts } = await scrape();
    for (const name of ['router-0', 'shard-0', 'coordinator-0'])
      promtool(['check', 'metrics'], texts.get(name));
  });
});

describe('what is shipped', () => {
  const rules = (): any[] => parse(shipped('alerts.yaml')).groups.flatMap((group: any) => group.rules);
  const alerts = (): string[] => rules().flatMap(({ alert }) => alert ?? []);

  it('has valid rules, and a passing test in which each alert fires', () => {
    promtool(['check', 'rules', '--lint-fatal', join(MONITORING, 'alerts.yaml')]);
    promtool(['test', 'rules', join(MONITORING, 'alerts.test.yaml')]);
    const cases = parse(shipped('alerts.test.yaml')).tests.flatMap((test: any) => test.alert_rule_test);
    const fired = new Set(cases.flatMap((test: any) => (test.exp_alerts ? test.alertname : [])));
    expect([...fired]).toEqual(alerts());
  });

  it('has a dashboard whose every query finds something in the real series', () => {
    const queries: string[] = JSON.parse(shipped('dashboard.json'))
      .panels.flatMap(({ targets = [] }: any) => targets)
      .map(({ expr }: any) =>
        expr.replace(/\$(namespace|instance)/g, '.*').replaceAll('$__rate_interval', '5m'),
      );
    expect(queries.length).toBeGreaterThan(30);
    const inputs = [...seen].filter(([, { value }]) => Number.isFinite(value));
    const test = {
      interval: '1m',
      input_series: inputs.map(([series, { value }]) => ({ series, values: `${value} ${value}` })),
      promql_expr_test: queries.map((query) => ({
        expr: `count(${query}) > bool 0`,
        eval_time: '1m',
        exp_samples: [{ labels: '{}', value: 1 }],
      })),
    };
    const file = join(temporaryFolder(), 'dashboard.test.yaml');
    writeFileSync(file, JSON.stringify({ tests: [test] }));
    promtool(['test', 'rules', file]);
  });

  it('names only metrics that exist, and documents every metric and alert', () => {
    const namesIn = (text: string): string[] => text.match(/\b(?:nearcast|process|nodejs)_\w+/g) ?? [];
    const familyOf = (name: string) => name.replace(/_(bucket|sum|count)$/, '');
    const series = new Set([...seen.values()].map(({ name }) => name));
    const families = new Set([...series].map(familyOf));
    const queried = namesIn(shipped('alerts.yaml') + shipped('dashboard.json'));
    expect(queried.filter((name) => !series.has(name))).toEqual([]);

    const page = readFileSync(join(ROOT, 'docs', 'monitoring.md'), 'utf8');
    const documented = namesIn(page);
    expect(documented.filter((name) => !families.has(name) && !series.has(name))).toEqual([]);
    expect(
      [...families].filter((name) => name.startsWith('nearcast_') && !documented.includes(name)),
    ).toEqual([]);
    expect(page.match(/\bNearcast[A-Z]\w+/g)).toEqual(alerts());
  });
});
