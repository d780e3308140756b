import { cpSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import type { Tuning } from '../measure/ef-sweep';
import type { Run } from '../run';
import type { ContenderProcess } from './contender-process';
import type { Setup } from './protocol';

export interface LoadedEngine extends Tuning {
  child: ContenderProcess;
  buildSeconds: number;
}

async function buildAndSave(run: Run): Promise<{ setup: Setup; buildSeconds: number }> {
  console.error('Building the index of nearcast, on all cores');
  const setup = run.setupFor('nearcast', run.data, 'saved-engine');
  const builder = run.startContender('nearcast');
  const buildSeconds = await builder.call('build', { ...setup, threads: availableParallelism() });
  await builder.call('save');
  await builder.close();
  return { setup, buildSeconds };
}

/** A process that has loaded a copy of the run's one saved index. */
export async function loadEngine(run: Run, threads: number): Promise<ContenderProcess> {
  const { setup } = await run.once(buildAndSave);
  const folder = `${setup.folder}-${threads}`;
  cpSync(setup.folder, folder, { recursive: true, filter: (path) => path !== setup.pointsFile });
  const child = run.startContender('nearcast');
  await child.call('load', { ...setup, folder, threads });
  return child;
}

/** For `Run.once`: the engine on one thread, tuned to the run's recall. */
export async function singleThreadedEngine(run: Run): Promise<LoadedEngine> {
  const child = await loadEngine(run, 1);
  const tuning = await run.tune('nearcast', (ef) => child.call('answer', ef));
  return { ...tuning, child, buildSeconds: (await run.once(buildAndSave)).buildSeconds };
}
