import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { fvecs, scratchFolders } from './testing/files';

const folderOf = scratchFolders();
const bench = (...args: string[]) =>
  promisify(execFile)(process.execPath, ['--import', 'tsx', join(__dirname, 'main.ts'), ...args], {
    cwd: join(__dirname, '..', '..'),
  });

const BRIEF = ['--rounds', '1', '--seconds', '0.01', '--shards', '2'];

function smallDataSet() {
  const vector = fc.array(fc.noBias(fc.nat(1000)), { minLength: 6, maxLength: 6 });
  const rows = fc.sample(vector, { seed: 1, numRuns: 2600 });
  return folderOf({ 'base.fvecs': fvecs(rows.slice(100)), 'queries.fvecs': fvecs(rows.slice(0, 100)) });
}

describe('the benchmark', () => {
  it('runs the default suites against real processes, and cleans up', async () => {
    const dataset = smallDataSet();
    const cache = folderOf();
    const json = join(folderOf(), 'figures.json');
    const { stdout } = await bench('--dataset', dataset, '--cache', cache, '--json', json, ...BRIEF);

    expect(stdout).toMatch(
      /2,500 x 6, euclidean, 100 queries[^]*Engine:[^]*Server:[^]*Cluster:[^]*Failover:/,
    );
    const { engine, serve, cluster, failover } = JSON.parse(readFileSync(json, 'utf8'));
    for (const side of [engine.nearcast, engine.hnswlibNode, serve.nearcast, serve.nearcast.restart]) {
      expect(side.recall).toBeGreaterThanOrEqual(0.99);
    }
    expect(cluster.routing).toBe('routed');
    expect(cluster.copies).toEqual([cluster.copies[0], 2500 - cluster.copies[0]]);
    expect(cluster.byDefault.recall).toBeGreaterThan(0.95);
    expect(cluster.byDefault.meanShards).toBeLessThan(2);
    expect(failover.pauses).toHaveLength(1);
    expect(readdirSync(cache).filter((name) => name.startsWith('run-'))).toEqual([]);
  });

  it('runs the suites for recall targets, filters and tenants', async () => {
    const json = join(folderOf(), 'figures.json');
    const suites = ['--suite', 'recall', 'filters', 'tenants', '--tenants', '100', '--tenant-points', '1500'];
    await bench(
      '--dataset',
      smallDataSet(),
      '--points',
      '1500',
      '--cache',
      folderOf(),
      '--json',
      json,
      ...BRIEF,
      ...suites,
    );

    const { recall, filters, tenants } = JSON.parse(readFileSync(json, 'utf8'));
    expect(recall.map((outcome: any) => outcome.recall)).toEqual(new Array(6).fill(1));
    expect(filters.outcomes).toMatchObject(new Array(4).fill({ recallOnOne: 1, recallOnMany: 1 }));
    expect(tenants.recall).toMatchObject({ small: 1, largest: 1 });
  });

  it('names a wrong argument', async () => {
    await expect(bench('--recall', '99')).rejects.toThrow('Expected a number above 0 and at most 1');
  });
});
