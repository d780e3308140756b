import { accessSync, constants as files, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { dirname } from 'node:path';
import { useKernel } from '@nearcast/engine';
import { drawCurves } from './curves/draw';
import { BenchError, messageOf } from './data/data-set';
import { cachedExactAnswers } from './data/exact-answers';
import { loadDataSet } from './data/load';
import { type Options, parseOptions, type SuiteName } from './options';
import { describeMachine, fixed, formatMachine, formatReport, type Report } from './report';
import { Run } from './run';
import { backupSuite } from './suites/backup';
import { clusterSuite } from './suites/cluster';
import { engineSuite } from './suites/engine';
import { failoverSuite } from './suites/failover';
import { filtersSuite } from './suites/filters';
import { graphSuite } from './suites/graph';
import { hotspotSuite } from './suites/hotspot';
import { importSuite } from './suites/import';
import { overloadSuite } from './suites/overload';
import { plannerSuite } from './suites/planner';
import { growthSuite } from './suites/growth';
import { memorySuite } from './suites/memory';
import { peerEnginesSuite } from './suites/peer-engines';
import { peerServersSuite } from './suites/peer-servers';
import { threadsSuite } from './suites/threads';
import { callsSuite } from './suites/calls';
import { processesSuite } from './suites/processes';
import { routingSuite } from './suites/routing';
import { scaleSuite } from './suites/scale';
import { recallSuite } from './suites/recall';
import { serveSuite } from './suites/serve';
import { storageSuite } from './suites/storage';
import { tenantsSuite } from './suites/tenants';
import { textSuite } from './suites/text';
import { type Target, targetsReport } from './targets';

/** A long suite hands `record` what it has so far, after each step. */
const SUITES: Record<SuiteName, (run: Run, record: (report: Report) => void) => Promise<Report>> = {
  engine: engineSuite,
  serve: serveSuite,
  cluster: clusterSuite,
  failover: failoverSuite,
  recall: recallSuite,
  filters: filtersSuite,
  growth: growthSuite,
  storage: storageSuite,
  tenants: tenantsSuite,
  text: textSuite,
  graph: graphSuite,
  memory: memorySuite,
  backup: backupSuite,
  planner: plannerSuite,
  hotspot: hotspotSuite,
  overload: overloadSuite,
  import: importSuite,
  'peer-engines': peerEnginesSuite,
  'peer-servers': peerServersSuite,
  threads: threadsSuite,
  calls: callsSuite,
  processes: processesSuite,
  routing: routingSuite,
  scale: scaleSuite,
};

/** Before the run, so that minutes of figures are not lost to a typing error. */
function checkWritable(file: string): void {
  try {
    accessSync(dirname(file), files.W_OK);
  } catch (error) {
    throw new BenchError(`--json ${file} cannot be written: ${messageOf(error)}`);
  }
}

/** Tables go to standard output and progress to standard error. */
async function main(options: Options): Promise<void> {
  const { json, k, recall, rounds, seconds } = options;
  if (json) checkWritable(json);
  const machine = describeMachine(useKernel(options.kernel));
  const data = await loadDataSet(options);
  const { name, metric, base, queries } = data;
  console.log(
    `${name}: ${fixed(base.count)} x ${base.dimension}, ${metric}, ${fixed(queries.count)} queries`,
  );
  console.log(formatMachine(machine));
  const results: Record<string, unknown> = {
    formatVersion: 1,
    machine,
    dataSet: { name, metric, points: base.count, dimension: base.dimension, queries: queries.count },
    settings: { k, recall, rounds, seconds },
  };

  const run = new Run(options, data, cachedExactAnswers(data, k, options.cache));
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => void run.close().finally(() => process.exit(128 + constants.signals[signal])));
  }
  const targets = new Map<SuiteName, Target[]>();
  const allTargets = (): Report => targetsReport([...targets.values()].flat());
  try {
    for (const suite of options.suite) {
      const record = (report: Report): void => {
        results[suite] = report.figures;
        if (report.targets) targets.set(suite, report.targets);
        if (targets.size > 0) results.targets = allTargets().figures;
        if (json) writeFileSync(json, `${JSON.stringify(results, undefined, 2)}\n`);
      };
      const report = await SUITES[suite](run, record);
      console.log(`\n${formatReport(report)}\n`);
      record(report);
    }
    if (options.curves) await drawCurves(results, options.curves);
  } finally {
    if (targets.size > 0) console.log(formatReport(allTargets()));
    await run.close();
  }
}

main(parseOptions(process.argv.slice(2))).catch((error: unknown) => {
  console.error(error instanceof BenchError ? error.message : error);
  process.exitCode = 1;
});
