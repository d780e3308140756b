import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { BenchError, messageOf } from '../data/data-set';
import { drawCurves } from './draw';

new Command('npm run bench:curves --')
  .description('Draws recall against throughput, from the --json file of a run with --curves.')
  .argument('<file>')
  .argument('<folder>', 'where the SVG files go')
  .action(async (file: string, folder: string) => {
    const drawn = await drawCurves(JSON.parse(readFileSync(file, 'utf8')), folder);
    if (drawn.length === 0) throw new BenchError(`${file} has no curves. Run the benchmark with --curves.`);
  })
  .parseAsync()
  .catch((error: unknown) => {
    console.error(messageOf(error));
    process.exitCode = 1;
  });
