import { setTimeout as sleep } from 'node:timers/promises';
import { GRAPH_POINTS } from '@nearcast/engine';
import { BenchError } from '../data/data-set';
import { median } from '../measure/statistics';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import type { CollectionClient } from '../server/collection-client';
import type { ServerProcess } from '../server/server-process';
import { Population, type Tenant } from '../tenants/population';
import { type Peaks, peaksDuring } from '../tenants/process-watch';
import { TenantClient } from '../tenants/tenant-client';

const FILE_HANDLES = 1024;
const LEAST_BUDGET_BYTES = 2 ** 20;
/** The server that start-up is compared with has this many times fewer tenants and points. */
const SMALL_SERVER_FACTOR = 100;
const COLD_TENANT_POINTS = 1000;
const COLD_TENANTS = 12;
const WARM_SEARCHES = 5;
const WARM_UP_TENANTS = 300;
const RECALL_TENANTS = 500;

interface Session {
  tenants: TenantClient;
  client: CollectionClient;
  server: ServerProcess;
}

/** One population's data folder, and the servers that are started on it. */
class Site {
  readonly budgetBytes: number;

  constructor(
    private readonly run: Run,
    readonly population: Population,
    private readonly folder: string,
  ) {
    this.budgetBytes = Math.max(LEAST_BUDGET_BYTES, Math.floor(population.vectorBytes / 4));
  }

  serve<Result>(use: (session: Session) => Promise<Result>): Promise<Result> {
    return this.run.withServer(
      ['serve', '--memory-budget', String(this.budgetBytes)],
      (client, server) =>
        use({ tenants: new TenantClient(this.run, client, this.population), client, server }),
      this.folder,
      { fileHandles: FILE_HANDLES },
    );
  }
}

async function timed(work: () => Promise<Peaks>): Promise<Peaks & { seconds: number }> {
  const startMs = performance.now();
  return { ...(await work()), seconds: (performance.now() - startMs) / 1000 };
}

async function measureRecall(
  { tenants }: Session,
  all: Tenant[],
  k: number,
): Promise<Record<'small' | 'large' | 'largest', number>> {
  // A tenant of k points or fewer could not miss any.
  const small = all.filter(({ size }) => size > k && size < GRAPH_POINTS).slice(0, RECALL_TENANTS);
  return {
    small: await tenants.recallOf(small, 2),
    large: await tenants.recallOf(
      all.filter(({ size }) => size >= GRAPH_POINTS),
      24,
    ),
    largest: await tenants.recallOf(all.slice(0, 1), 200),
  };
}

/** On a server that has just started, so that each first search must load its tenant. */
async function measureFirstSearches(
  { tenants, server }: Session,
  all: Tenant[],
): Promise<{ coldMs: number[]; warmMs: number[] }> {
  const end = Math.max(1, all.findLastIndex(({ size }) => size >= COLD_TENANT_POINTS) + 1);
  const subjects = all.slice(Math.max(0, end - COLD_TENANTS), end);
  // Smaller tenants bring the code up to speed.
  for (const tenant of all.slice(end, end + WARM_UP_TENANTS)) {
    for (let search = 0; search <= WARM_SEARCHES; search++) await tenants.search(tenant);
  }
  const loads = (): Promise<number> => server.metric('nearcast_index_loads_total');
  const loadsBefore = await loads();
  const [coldMs, warmMs]: [number[], number[]] = [[], []];
  for (const tenant of subjects) {
    coldMs.push(await tenants.search(tenant));
    for (let search = 0; search < WARM_SEARCHES; search++) warmMs.push(await tenants.search(tenant));
  }
  const loaded = (await loads()) - loadsBefore;
  if (loaded < subjects.length)
    throw new BenchError(`${subjects.length} first searches loaded only ${loaded} tenants.`);
  return { coldMs, warmMs };
}

/** Rest and load take turns. Each load is of a new tenant as large as the largest. */
async function measureNeighbours(
  run: Run,
  site: Site,
  { tenants, client, server }: Session,
): Promise<Record<'restMs' | 'loadMs' | 'pointsPerSecond', number>> {
  const { size } = site.population.tenants[0]!;
  const [restMs, loadMs, seconds]: [number[], number[], number[]] = [[], [], []];
  await tenants.p99During(sleep(4000 * run.options.seconds));
  for (let round = 1; round <= Math.min(3, run.options.rounds); round++) {
    const load = tenants.prepareBulkLoad((await server.ready).grpc, {
      name: `bulk-${round}`,
      size,
      first: round,
    });
    restMs.push(await tenants.p99During(sleep(4000 * run.options.seconds)));
    const startMs = performance.now();
    loadMs.push(await tenants.p99During(load()));
    seconds.push((performance.now() - startMs) / 1000);
    await client.optimize(site.population.pointCount + round * size);
  }
  return { restMs: median(restMs), loadMs: median(loadMs), pointsPerSecond: size / median(seconds) };
}

/** Very many tenants of Zipf-distributed sizes on one node, with a budget of a quarter of their vectors' size. */
export async function tenantsSuite(run: Run): Promise<Report> {
  const { k, rounds, tenants: tenantCount, tenantPoints } = run.options;
  if (tenantPoints < tenantCount) throw new BenchError('--tenant-points must be at least --tenants.');
  const siteOf = (factor: number): Site =>
    new Site(
      run,
      new Population(run.data, Math.ceil(tenantCount / factor), Math.ceil(tenantPoints / factor)),
      `tenants-${factor}`,
    );
  const [site, smallSite] = [siteOf(1), siteOf(SMALL_SERVER_FACTOR)];
  const all = site.population.tenants;

  const { load, sweep, recall } = await site.serve(async (session) => {
    const { tenants, server } = session;
    console.error(`Loading ${fixed(tenantCount)} tenants`);
    const loading = await timed(() => peaksDuring(server, () => tenants.load()));
    console.error('Searching every tenant');
    const searching = await timed(() => peaksDuring(server, () => tenants.searchAll()));
    return { load: loading, sweep: searching, recall: await measureRecall(session, all, k) };
  });

  console.error(`Restarting ${rounds} times`);
  await smallSite.serve(({ tenants }) => tenants.load());
  const starts = [];
  for (let round = 0; round < rounds; round++) {
    const smallSeconds = await smallSite.serve(({ server }) => server.startSeconds);
    const large = await site.serve(async (session) => ({
      seconds: await session.server.startSeconds,
      ...(await measureFirstSearches(session, all)),
    }));
    starts.push({ smallSeconds, ...large });
  }
  const [coldMs, warmMs] = [
    median(starts.flatMap((start) => start.coldMs)),
    median(starts.flatMap((start) => start.warmMs)),
  ];
  const [startSeconds, smallStartSeconds] = [
    median(starts.map((start) => start.seconds)),
    median(starts.map((start) => start.smallSeconds)),
  ];

  console.error('Searching beside a bulk load');
  const neighbours = await site.serve((session) => measureNeighbours(run, site, session));

  const megabytes = (bytes: number): string => fixed(bytes / 1e6);
  const versus = (label: string, value: number, base: number): string[] => [
    label,
    fixed(value, 2),
    fixed(base, 2),
    fixed(value / base, 2),
  ];
  return {
    title: `Tenants: ${fixed(tenantCount)} with ${fixed(tenantPoints)} points, the largest ${fixed(all[0]!.size)}, under a limit of ${FILE_HANDLES} file handles`,
    table: [
      ['', 'Figure', 'Against', 'Ratio'],
      ['Load until indexed, s', fixed(load.seconds)],
      ['Search every tenant once, s', fixed(sweep.seconds)],
      ['Most pack files', fixed(Math.max(load.packFiles, sweep.packFiles))],
      ['Most file handles', fixed(Math.max(load.fileHandles, sweep.fileHandles))],
      [
        'Peak resident memory while searching, against the budget, MB',
        megabytes(sweep.residentBytes),
        megabytes(site.budgetBytes),
      ],
      ['  while loading', megabytes(load.residentBytes)],
      [`Recall@${k}: tenants without a graph`, fixed(recall.small, 4)],
      ['  with one', fixed(recall.large, 4)],
      ['  the largest', fixed(recall.largest, 4)],
      versus('First search of an idle tenant, against a warm one, ms', coldMs, warmMs),
      versus(
        `Start to ready, against ${fixed(smallSite.population.tenants.length)} tenants, s`,
        startSeconds,
        smallStartSeconds,
      ),
      versus("Others' p99 during a bulk load, against at rest, ms", neighbours.loadMs, neighbours.restMs),
      ['  points loaded a second', fixed(neighbours.pointsPerSecond)],
    ],
    figures: {
      budgetBytes: site.budgetBytes,
      load,
      sweep,
      recall,
      coldMs,
      warmMs,
      startSeconds,
      smallStartSeconds,
      neighbours,
    },
  };
}
