import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { GRAPH } from '../contender/protocol';
import { BenchError, messageOf } from '../data/data-set';
import type { Tuning } from '../measure/ef-sweep';
import type { Run } from '../run';
import type { PythonPeerName } from './catalogue';
import { DriverProcess } from './driver-process';
import { environmentOf } from './environment';

/** A variant that needs a walk this many times as wide as Nearcast's is no peer's best, and slow to sweep. */
const MOST_EF_FACTOR = 12;
const LEAST_EF_LIMIT = 320;

export interface Failure {
  name: string;
  failure: string;
}

export interface OpenPeer {
  driver: DriverProcess;
  version: string;
  /** NaN for an index that an earlier run built. */
  buildSeconds: number;
  variants: string[];
}

export type TunedVariant = Tuning & { variant: string };

function writeVectors(run: Run): { pointsFile: string; queriesFile: string } {
  const { pointsFile, folder, queries } = run.setupFor('nearcast', run.data, 'vectors');
  const queriesFile = join(folder, 'queries.f32');
  writeFileSync(queriesFile, queries, { flush: true });
  return { pointsFile, queriesFile };
}

/** Installs, builds and loads a peer, and stops it after `use`. Whatever goes wrong becomes its result. */
export async function withPeer<Result>(
  run: Run,
  name: PythonPeerName,
  use: (peer: OpenPeer) => Promise<Result>,
): Promise<Result | Failure> {
  const { cache, k, peerM: m, peerMinutes } = run.options;
  let driver: DriverProcess | undefined;
  try {
    const { python, version, requirements } = await environmentOf(name, cache);
    const graph = { ...GRAPH, m };
    const folder = run.indexFolder(name, [graph, requirements]);
    const { metric, base } = run.data;
    const setup = { ...run.once(writeVectors), ...graph, metric, k, dimension: base.dimension };
    console.error(`${folder.isBuilt ? 'Opening the kept' : 'Building the'} index of ${name}`);
    folder.markInUse();
    driver = run.own(new DriverProcess(python, `${name.replaceAll('-', '_')}_peer`, 60 * peerMinutes));
    const opened = await driver.call('open', { ...setup, folder: folder.path, isBuilt: folder.isBuilt });
    const result = await use({ ...opened, driver, version, buildSeconds: opened.buildSeconds ?? NaN });
    // A server's files are whole only once it has stopped.
    await driver.close();
    folder.markBuilt();
    return result;
  } catch (error) {
    console.error(`${name} is left out: ${messageOf(error)}\n${driver?.logTail() ?? ''}`);
    await driver?.close();
    return { name, failure: messageOf(error) };
  }
}

/** The variants that reach the run's recall, each at its smallest ef. */
export async function tuneVariants(
  run: Run,
  name: string,
  peer: OpenPeer,
  ownEf: number,
): Promise<TunedVariant[]> {
  const tuned: TunedVariant[] = [];
  const reasons: string[] = [];
  for (const variant of peer.variants) {
    const answer = (ef: number): Promise<number[][]> =>
      peer.driver.call('answer', { variant, ef, batch: false });
    try {
      const maxEf = Math.max(LEAST_EF_LIMIT, MOST_EF_FACTOR * ownEf);
      tuned.push({ variant, ...(await run.tune(`${name} (${variant})`, answer, maxEf)) });
    } catch (error) {
      reasons.push(messageOf(error));
      console.error(messageOf(error));
    }
  }
  if (tuned.length === 0) throw new BenchError([...new Set(reasons)].join(' '));
  return tuned;
}

export function failuresOf(outcomes: readonly (object | Failure)[]): string[] {
  return outcomes
    .filter((outcome) => 'failure' in outcome)
    .map(({ name, failure }) => `${name} is left out: ${failure}`);
}
