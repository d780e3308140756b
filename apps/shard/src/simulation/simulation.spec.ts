import { join } from 'node:path';
import { runSeeds, simulatorWith } from '@nearcast/raft/simulation';
import { PLANTED_BUGS } from '../testing/planted-bugs';
import { simulate } from './scenario';

async function output(simulator: typeof simulate, from: number, seeds: number, ...flags: string[]) {
  const lines: string[] = [];
  await runSeeds(simulator, ['--from', `${from}`, '--seeds', `${seeds}`, ...flags], (line) =>
    lines.push(line),
  );
  return lines.join('\n');
}

describe('the simulator of shards', () => {
  it('passes the quick set, in which every kind of thing happens', async () => {
    expect(await output(simulate, 8, 2)).toMatch(/^Seeds 8 to 9 passed: (\w+ [1-9]\d*(, |$)){20}/);
  });

  it('gives the same run for the same seed', async () => {
    expect(await output(simulate, 7, 1, '--trace')).toBe(await output(simulate, 7, 1, '--trace'));
  });

  it.each(PLANTED_BUGS)('catches $name', async (bug) => {
    const failure = await output(await simulatorWith(join(__dirname, '..'), bug), bug.seed, 200);
    expect(failure).toMatch(/^Seed \d+ failed/);
    expect(failure).toMatch(bug.symptom);
  });
});
