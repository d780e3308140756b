import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { compileFunction } from 'node:vm';
import { build, type Plugin } from 'esbuild';
import type { simulate } from '../simulation/scenario';

export interface PlantedBug {
  name: string;
  file: string;
  right: string;
  wrong: string;
  /** What the simulator must report. */
  symptom: RegExp;
  /** Where the search starts. It only saves time: the search goes on if this seed no longer finds the bug. */
  seed: number;
}

export const PLANTED_BUGS: PlantedBug[] = [
  {
    name: "committing an older term's entry by counting",
    file: 'core/leader.ts',
    right: 'if (index >= this.firstIndex) log.commitTo(index);',
    wrong: 'log.commitTo(index);',
    symptom: /Leader Completeness/,
    seed: 129,
  },
  {
    name: 'forgetting the vote on restart',
    file: 'driver/log-store.ts',
    right: 'return state;',
    wrong: 'return { ...state, votedFor: undefined };',
    symptom: /Election Safety/,
    seed: 4,
  },
  {
    name: 'reading on a leader without ReadIndex',
    file: 'driver/reads.ts',
    right: 'if (this.context.core.isCurrentAlone) return',
    wrong: 'if (this.context.core.leader) return',
    symptom: /Linearizability.*a read/,
    seed: 3,
  },
  {
    name: 'confirming a read without a round of heartbeats',
    file: 'core/leader.ts',
    right: 'this.reads[0].round <= answered',
    wrong: 'true',
    symptom: /Linearizability/,
    seed: 119,
  },
  {
    name: 'confirming a read before the term has committed',
    file: 'core/leader.ts',
    right: ' || index < this.firstIndex) return;',
    wrong: ') return;',
    symptom: /Linearizability/,
    seed: 3,
  },
  {
    name: 'acknowledging entries before they are synced',
    file: 'core/core.ts',
    right: "this.sendOnceSynced(from, { type: 'appendAck'",
    wrong: "this.send(from, { type: 'appendAck'",
    symptom: /Leader Completeness/,
    seed: 1,
  },
  {
    name: 'voting for a log that is behind',
    file: 'core/core.ts',
    right: 'compareLogs(last, this.log.last) >= 0 &&',
    wrong: '',
    symptom: /Leader Completeness/,
    seed: 1,
  },
  {
    name: 'appending without comparing the previous term',
    file: 'core/core.ts',
    right: 'log.termAt(prevIndex) !== prevTerm',
    wrong: 'prevIndex > log.lastIndex',
    symptom: /Log Matching|State Machine Safety/,
    seed: 2,
  },
  {
    name: 'installing a snapshot without first storing its term',
    file: 'core/core.ts',
    right: 'if (installed) this.snapshotInstalled(installed);',
    wrong: '',
    symptom: /must be rebuilt/,
    seed: 16,
  },
  {
    name: 'never repeating a lost append',
    file: 'core/leader.ts',
    right: 'peer.stalledTicks >= 2 * this.settings.heartbeatTicks',
    wrong: 'false',
    symptom: /No progress/,
    seed: 5,
  },
];

const SOURCE_FOLDER = join(__dirname, '..');

/** Builds the simulator over a copy of the production code that has the bug. */
export async function simulatorWith({ file, right, wrong }: PlantedBug): Promise<typeof simulate> {
  const path = join(SOURCE_FOLDER, file);
  const parts = readFileSync(path, 'utf8').split(right);
  if (parts.length !== 2) throw new Error(`${file} must contain "${right}" exactly once`);
  const plant: Plugin = {
    name: 'plant',
    setup(bundler) {
      bundler.onLoad({ filter: /\.ts$/ }, (loaded) =>
        loaded.path === path ? { contents: parts.join(wrong), loader: 'ts' } : undefined,
      );
    },
  };
  const { outputFiles } = await build({
    entryPoints: [join(SOURCE_FOLDER, 'simulation/scenario.ts')],
    bundle: true,
    platform: 'node',
    external: ['level', '@node-rs/crc32'],
    plugins: [plant],
    write: false,
    logLevel: 'error',
  });
  const bundle = { exports: {} as { simulate: typeof simulate } };
  compileFunction(outputFiles[0]!.text, ['module', 'require'])(bundle, createRequire(__filename));
  return bundle.exports.simulate;
}
