import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { compileFunction } from 'node:vm';
import { build, type Plugin } from 'esbuild';
import type { Counts, Trace } from './seeds';

export interface PlantedBug {
  name: string;
  /** Relative to the project's source folder. */
  file: string;
  right: string;
  wrong: string;
  /** What the simulator must report. */
  symptom: RegExp;
  /** Where the search starts. It only saves time: the search goes on if this seed no longer finds the bug. */
  seed: number;
}

type Simulator = (seed: number, onTrace?: Trace) => Promise<Counts>;

/** Builds a project's `simulation/scenario.ts` over a copy of the production code that has the bug. */
export async function simulatorWith(sourceFolder: string, bug: PlantedBug): Promise<Simulator> {
  const path = join(sourceFolder, bug.file);
  const parts = readFileSync(path, 'utf8').split(bug.right);
  if (parts.length !== 2) throw new Error(`${bug.file} must contain "${bug.right}" exactly once`);
  const plant: Plugin = {
    name: 'plant',
    setup(bundler) {
      bundler.onLoad({ filter: /\.ts$/ }, (loaded) =>
        loaded.path === path ? { contents: parts.join(bug.wrong), loader: 'ts' } : undefined,
      );
    },
  };
  const { outputFiles } = await build({
    entryPoints: [join(sourceFolder, 'simulation/scenario.ts')],
    bundle: true,
    platform: 'node',
    packages: 'external',
    plugins: [plant],
    write: false,
    logLevel: 'error',
  });
  const bundle = { exports: {} as { simulate: Simulator } };
  const run = compileFunction(outputFiles[0]!.text, ['module', 'require', '__dirname']);
  run.call(undefined, bundle, createRequire(__filename), sourceFolder);
  return bundle.exports.simulate;
}
