import { parseArgs } from 'node:util';

/** What a run did, to show that it did something. */
export type Counts = Record<string, number>;
export type Trace = (line: string, nowMs: number) => void;

/** The command line of a simulation: `--seeds N --from S --trace`. Resolves with the exit code. */
export async function runSeeds(
  simulate: (seed: number, onTrace?: Trace) => Promise<Counts>,
  args: string[],
  print: (line: string) => void = console.log,
): Promise<number> {
  let options: ReturnType<typeof parse>;
  try {
    options = parse(args);
  } catch (error) {
    print(`${(error as Error).message}\nOptions: --seeds <count> --from <first seed> --trace`);
    return 2;
  }
  const { seeds, from, trace } = options;
  const onTrace: Trace = (line, nowMs) => print(`${nowMs.toFixed(1).padStart(8)} ms  ${line}`);
  const totals: Counts = {};
  for (let seed = from; seed < from + seeds; seed++) {
    try {
      const counts = await simulate(seed, trace ? onTrace : undefined);
      for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count;
    } catch (error) {
      print(`Seed ${seed} failed: ${String((error as Error).stack)}`);
      print(`See it again with --seeds 1 --from ${seed} --trace`);
      return 1;
    }
    const done = seed - from + 1;
    if (done % 500 === 0 && done < seeds) print(`${done} of ${seeds} seeds passed`);
  }
  const summary = Object.entries(totals).map(([name, count]) => `${name} ${count}`);
  print(`Seeds ${from} to ${from + seeds - 1} passed: ${summary.join(', ')}`);
  return 0;
}

function parse(args: string[]): { seeds: number; from: number; trace: boolean } {
  const { values } = parseArgs({
    args,
    options: {
      seeds: { type: 'string', default: '100' },
      from: { type: 'string', default: '1' },
      trace: { type: 'boolean', default: false },
    },
  });
  const positive = (name: 'seeds' | 'from'): number => {
    if (/^[1-9]\d{0,8}$/.test(values[name])) return Number(values[name]);
    throw new RangeError(`--${name} must be an integer from 1 to 999999999, but is "${values[name]}"`);
  };
  return { seeds: positive('seeds'), from: positive('from'), trace: values.trace };
}
