import type { ContenderProcess } from '../contender/contender-process';
import { singleThreadedEngine } from '../contender/saved-engine';
import { type CurvePoint, measureCurve } from '../curves/curve';
import { onOneCore } from '../measure/cores';
import type { Tuning } from '../measure/ef-sweep';
import { alternate, type MedianTiming, type Timing, timingOf } from '../measure/statistics';
import { type PeerEntry, peersOfKind } from '../peers/catalogue';
import {
  type Failure,
  failuresOf,
  type OpenPeer,
  type TunedVariant,
  tuneVariants,
  withPeer,
} from '../peers/python-peer';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import { type Target, target } from '../targets';

const TIMES_HNSWLIB: Partial<Record<string, number>> = { 'fashion-mnist': 6, glove: 3.5, sentences: 5 };
/** A trial, or a point of a curve, as a share of `--seconds`. */
const SHORT_ROUND = 0.3;

/** One way to search an index, tuned to the run's recall. */
interface Way extends TunedVariant {
  batch: boolean;
  pid: number;
  answer: (ef: number) => Promise<number[][]>;
  /** Undefined if the library has no such call. */
  time: (ef: number, seconds: number) => Promise<Timing | undefined>;
}

type Settings = Pick<Way, 'variant' | 'ef' | 'recall' | 'batch'>;

interface Compared extends Settings {
  name: string;
  version?: string;
  buildSeconds: number;
  /** CPU time over wall time, while it was free to use every core. */
  unpinnedCores: number;
  trials: (Settings & Timing)[];
  timing: MedianTiming;
  /** Nearcast's rounds between this peer's. */
  nearcast: MedianTiming & { batch: boolean };
  ratio: number;
  curve: CurvePoint[];
}

const settingsOf = ({ variant, ef, recall, batch }: Way): Settings => ({ variant, ef, recall, batch });

function contenderWay(child: ContenderProcess, { ef, recall }: Tuning, variant: string, batch: boolean): Way {
  const answer: Way['answer'] = (width) => child.call('answer', width);
  const time: Way['time'] = (width, seconds) => child.call('time', { ef: width, seconds, batch });
  return { variant, ef, recall, batch, pid: child.pid, answer, time };
}

function peerWay({ driver }: OpenPeer, tuned: TunedVariant, batch: boolean): Way {
  const { variant } = tuned;
  return {
    ...tuned,
    batch,
    pid: driver.pid,
    answer: (ef) => driver.call('answer', { variant, ef, batch }),
    async time(ef, seconds) {
      const round = await driver.call('passes', { variant, ef, batch, seconds });
      return round ? timingOf(round.latenciesMs, round.queries, round.wallMs, round.cpuUs) : undefined;
    },
  };
}

/** Tries each way twice, since one slow spell must not cost a peer its best. */
async function fastest(
  run: Run,
  ways: Way[],
): Promise<Pick<Compared, 'trials' | 'unpinnedCores'> & { way: Way }> {
  const seconds = SHORT_ROUND * run.options.seconds;
  const trials: { way: Way; timing: Timing }[] = [];
  await onOneCore([ways[0]!.pid], async () => {
    for (const way of [...ways, ...ways]) {
      const timing = await way.time(way.ef, seconds / 2);
      if (timing) trials.push({ way, timing });
    }
  });
  const { way } = trials.reduce((a, b) => (b.timing.queriesPerSecond > a.timing.queriesPerSecond ? b : a));
  const free = (await way.time(way.ef, seconds))!;
  return {
    way,
    trials: trials.map((trial) => ({ ...settingsOf(trial.way), ...trial.timing })),
    unpinnedCores: (free.cpuUsPerQuery * free.queriesPerSecond) / 1e6,
  };
}

function curveOf(run: Run, way: Way): Promise<CurvePoint[]> {
  const time = async (ef: number): Promise<Timing> =>
    (await way.time(ef, SHORT_ROUND * run.options.seconds))!;
  return onOneCore([way.pid], () => measureCurve(run, way.ef, way.answer, time));
}

async function compare(run: Run, own: Way, ways: Way[]): Promise<Omit<Compared, 'name' | 'buildSeconds'>> {
  const { rounds, seconds } = run.options;
  const { way, ...tried } = await fastest(run, ways);
  const round = (side: Way) => async (): Promise<Timing> => (await side.time(side.ef, seconds))!;
  const { ours, theirs } = await onOneCore([own.pid, way.pid], () =>
    alternate({ ours: round(own), theirs: round(way) }, rounds),
  );
  return {
    ...settingsOf(way),
    ...tried,
    timing: theirs,
    nearcast: { ...ours, batch: own.batch },
    ratio: ours.queriesPerSecond / theirs.queriesPerSecond,
    curve: await curveOf(run, way),
  };
}

function targetsOf(run: Run, compared: Compared[]): Target[] {
  const against = (names: string[], bound: number | undefined): Target[] => {
    if (names.length === 0 || bound === undefined) return [];
    const group = compared.filter(({ name }) => names.includes(name));
    const best = group.toSorted((a, b) => a.ratio - b.ratio)[0];
    const others = group.length > 1 ? `, the best of ${group.map(({ name }) => name).join(', ')}` : '';
    return [
      target(
        `Engine against ${best?.name ?? names.join(', ')}${others}`,
        best?.ratio ?? NaN,
        'at least',
        bound,
      ),
    ];
  };
  const { peers } = run.options;
  const chosen = (kind: PeerEntry['kind']): string[] => peersOfKind(peers, kind);
  return [
    ...against(
      peers.filter((name) => name === 'hnswlib-node'),
      TIMES_HNSWLIB[run.data.name],
    ),
    ...against(chosen('engine'), 1.5),
    ...against(chosen('kernel'), 1),
  ];
}

/** The engine against each library in turn: one core, equal recall, each side in its fastest way. */
export async function peerEnginesSuite(run: Run, record: (report: Report) => void): Promise<Report> {
  const { k, peers } = run.options;
  const { child, ...engine } = await run.once(singleThreadedEngine);
  const [single, batched] = [false, true].map((batch) => contenderWay(child, engine, 'int8', batch)) as [
    Way,
    Way,
  ];
  const { way: own, ...tried } = await fastest(run, [single, batched]);
  const nearcast = {
    name: 'nearcast',
    ...engine,
    ...settingsOf(own),
    ...tried,
    curve: await curveOf(run, own),
  };
  const outcomes: (Compared | Failure)[] = [];

  const row = (side: typeof nearcast | Compared): string[] => [
    `${side.name}: ${side.variant}`,
    side.batch ? 'all' : '1',
    fixed(side.ef),
    fixed(side.recall, 4),
    fixed(side.buildSeconds, 1),
    fixed(side.unpinnedCores, 2),
  ];
  const report = (): Report => {
    const compared = outcomes.filter((outcome) => 'ratio' in outcome);
    const settings = ['', 'Queries a call', 'ef', `Recall@${k}`, 'Build, s', 'Cores, unpinned'];
    return {
      title: ['Peer engines: one core, equal recall', ...failuresOf(outcomes)].join('\n'),
      table: [
        [...settings, 'Queries a second', 'Nearcast beside it', 'Ratio'],
        row(nearcast),
        ...compared.map((peer) => [
          ...row(peer),
          fixed(peer.timing.queriesPerSecond),
          fixed(peer.nearcast.queriesPerSecond),
          fixed(peer.ratio, 2),
        ]),
      ],
      figures: { nearcast, peers: outcomes },
      targets: targetsOf(run, compared),
    };
  };

  if (peers.includes('hnswlib-node')) {
    const hnswlib = await run.hnswlib();
    // It has no batch call and no Python in the way, so both sides take one query a call.
    const compared = await compare(run, single, [contenderWay(hnswlib.process(), hnswlib, 'float32', false)]);
    outcomes.push({ name: 'hnswlib-node', buildSeconds: hnswlib.buildSeconds, ...compared });
    record(report());
  }
  for (const name of peersOfKind(peers, 'engine', 'kernel')) {
    const outcome = await withPeer(run, name, async (peer): Promise<Compared> => {
      const variants = await tuneVariants(run, name, peer, own.ef);
      const ways = variants.map((tuned) => peerWay(peer, tuned, false));
      for (const way of variants.map((tuned) => peerWay(peer, tuned, true))) {
        // The sweep asked one query a call, and a batch call may answer otherwise.
        const recall = run.recallOf(await way.answer(way.ef));
        if (recall >= run.options.recall) ways.push({ ...way, recall });
      }
      return {
        name,
        version: peer.version,
        buildSeconds: peer.buildSeconds,
        ...(await compare(run, own, ways)),
      };
    });
    outcomes.push(outcome);
    record(report());
  }
  return report();
}
