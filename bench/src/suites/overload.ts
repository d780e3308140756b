import { BenchError } from '../data/data-set';
import { memoryOf } from '../measure/memory';
import { percentile } from '../measure/statistics';
import { fixed, mebibytes, type Report } from '../report';
import type { Run } from '../run';
import { MixedLoad, type Outcomes } from '../server/mixed-load';
import type { ServerProcess } from '../server/server-process';

const CAP_BYTES = 768 * 2 ** 20;
const OVERLOAD_FACTOR = 10;
/** The load before and after, as a share of the capacity. */
const CALM_SHARE = 0.25;
/** In multiples of `--seconds`. */
const LENGTHS = { warmUp: 1, capacity: 4, calm: 3, overload: 20 };
const RECOVERY_WINDOW_SECONDS = 0.5;
const LONGEST_RECOVERY_SECONDS = 20;
const WATCH_MS = 10;

/** Kills the server once it passes the cap, as the kernel would. Returns the peak. */
async function underCap(server: ServerProcess, work: () => Promise<void>): Promise<number> {
  if (memoryOf(server.pid) === undefined) throw new BenchError('The overload suite needs Linux.');
  let peakBytes = 0;
  const timer = setInterval(() => {
    peakBytes = Math.max(peakBytes, memoryOf(server.pid)?.residentBytes ?? 0);
    if (peakBytes <= CAP_BYTES) return;
    clearInterval(timer);
    process.kill(server.pid, 'SIGKILL');
  }, WATCH_MS);
  try {
    await work();
  } catch (error) {
    if (peakBytes <= CAP_BYTES) throw error;
  } finally {
    clearInterval(timer);
  }
  if (peakBytes > CAP_BYTES) throw new BenchError('The server passed its memory cap, and was killed.');
  return peakBytes;
}

/** Until the start of the first window in which nothing is refused. */
async function secondsToRecover(load: MixedLoad, callsPerSecond: number): Promise<number> {
  const startMs = performance.now();
  for (let seconds = 0; seconds < LONGEST_RECOVERY_SECONDS; seconds = (performance.now() - startMs) / 1000) {
    const { refusalMs, failures } = await load.openLoop(callsPerSecond, RECOVERY_WINDOW_SECONDS);
    if (refusalMs.length + failures.length === 0) return seconds;
  }
  return NaN;
}

function summarize({
  seconds,
  behindMs,
  readMs,
  writeMs,
  refusalMs,
  failures,
  unsent,
}: Outcomes): Record<string, number> {
  const answers = readMs.length + writeMs.length;
  const latencies = Object.entries({ Searches: readMs, Writes: writeMs, Refusals: refusalMs }).flatMap(
    ([name, ms]) =>
      [50, 99].map((p): [string, number] => [
        `${name}: p${p}, ms`,
        ms.length > 0 ? percentile(ms, p / 100) : NaN,
      ]),
  );
  if (failures.length > 0) console.error(`The first failure: ${failures[0]!}`);
  return {
    'Calls sent a second': (answers + refusalMs.length + failures.length) / seconds,
    'Searches answered a second': readMs.length / seconds,
    'Writes answered a second': writeMs.length / seconds,
    'Calls refused a second': refusalMs.length / seconds,
    ...Object.fromEntries(latencies),
    'Other errors': failures.length,
    'The most that the client was behind, ms': behindMs,
    'Calls that the client could not send': unsent,
  };
}

/** Ten times the load that one server can carry, under a memory cap. */
export async function overloadSuite(run: Run): Promise<Report> {
  const { seconds } = run.options;
  const command = ['serve', '--memory-limit', String(CAP_BYTES)] as const;
  const phases: Record<string, Record<string, number>> = {};
  let recoverySeconds = NaN;

  const { load, peakBytes } = await run.withServer(
    command,
    async (client, server) => {
      const load = new MixedLoad((await server.ready).grpc, run.data);
      const peakBytes = await underCap(server, async () => {
        console.error('Loading, and measuring the capacity');
        await client.load();
        await load.closedLoop(LENGTHS.warmUp * seconds);
        const full = await load.closedLoop(LENGTHS.capacity * seconds);
        const capacity = (full.readMs.length + full.writeMs.length) / full.seconds;
        const calm = async (): Promise<Record<string, number>> =>
          summarize(await load.openLoop(CALM_SHARE * capacity, LENGTHS.calm * seconds));
        phases.Capacity = summarize(full);
        phases['A quarter, before'] = await calm();
        console.error(`Offering ${fixed(OVERLOAD_FACTOR * capacity)} calls a second`);
        phases['Ten times'] = summarize(
          await load.openLoop(OVERLOAD_FACTOR * capacity, LENGTHS.overload * seconds),
        );
        recoverySeconds = await secondsToRecover(load, CALM_SHARE * capacity);
        phases['A quarter, after'] = await calm();
      }).finally(() => load.close());
      process.kill(server.pid, 'SIGKILL');
      return { load, peakBytes };
    },
    'overload',
  );
  console.error('Checking the acknowledged writes after a kill');
  const lostPoints = await run.withServer(command, (client) => load.countLost(client.api), 'overload');

  const columns = Object.values(phases);
  const acknowledgedPoints = load.acknowledged.size;
  return {
    title: `Overload: one server under a cap of ${fixed(mebibytes(CAP_BYTES))} MiB`,
    table: [
      ['', ...Object.keys(phases)],
      ...Object.keys(columns[0]!).map((figure) => [
        figure,
        ...columns.map((column) => fixed(column[figure])),
      ]),
      ['Until nothing is refused after the overload, s', fixed(recoverySeconds, 1)],
      ['Peak resident memory of the whole run, MiB', fixed(mebibytes(peakBytes))],
      ['Points acknowledged', fixed(acknowledgedPoints)],
      ['  lost after a SIGKILL', fixed(lostPoints)],
    ],
    figures: { capBytes: CAP_BYTES, phases, recoverySeconds, peakBytes, acknowledgedPoints, lostPoints },
  };
}
