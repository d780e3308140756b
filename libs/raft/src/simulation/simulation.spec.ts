import { join } from 'node:path';
import { PLANTED_BUGS } from '../testing/planted-bugs';
import { simulatorWith } from './planting';
import { simulate } from './scenario';
import { runSeeds } from './seeds';

async function command(simulator: typeof simulate, ...args: string[]) {
  const lines: string[] = [];
  const code = await runSeeds(simulator, args, (line) => lines.push(line));
  return { code, output: lines.join('\n') };
}

describe('the simulator', () => {
  it('passes the quick set, in which every kind of thing happens', async () => {
    const { code, output } = await command(simulate, '--seeds', '25');
    expect(output).toMatch(/^Seeds 1 to 25 passed: (\w+ [1-9]\d+(, |$)){7}/);
    expect(code).toBe(0);
  });

  it('gives the same run for the same seed', async () => {
    const traceOf = async (seed: string) =>
      (await command(simulate, '--seeds', '1', '--from', seed, '--trace')).output;
    expect(await traceOf('7')).toBe(await traceOf('7'));
  });

  it('names a bad option', async () => {
    expect(await command(simulate, '--seeds', 'many')).toMatchObject({
      code: 2,
      output: expect.stringContaining('--seeds must be'),
    });
  });

  it.each(PLANTED_BUGS)('catches $name, and prints the seed', async (bug) => {
    const { code, output } = await command(
      await simulatorWith(join(__dirname, '..'), bug),
      '--seeds',
      '500',
      '--from',
      `${bug.seed}`,
    );
    expect(output).toMatch(/^Seed \d+ failed/);
    expect(output).toMatch(bug.symptom);
    expect(code).toBe(1);
  });
});
