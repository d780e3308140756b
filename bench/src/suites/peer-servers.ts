import { type CurvePoint, measureCurve } from '../curves/curve';
import { BenchError } from '../data/data-set';
import { apart, cpuUsOf, descendantsOf, treeOf } from '../measure/cores';
import { alternate, type MedianTiming, type Timing, timingOf } from '../measure/statistics';
import { peersOfKind } from '../peers/catalogue';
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
import {
  type Loaded,
  type Production,
  TRAFFIC_HEADER,
  trafficCells,
  withServe,
} from '../server/production-server';
import { SEARCHES_IN_FLIGHT } from '../server/timed-load';
import { type Target, target } from '../targets';

interface Timings {
  serial: MedianTiming;
  concurrent: MedianTiming;
}

interface Compared extends TunedVariant, Timings {
  name: string;
  version: string;
  indexedSeconds: number;
  /** Nearcast's rounds between this peer's. */
  nearcast: Timings;
  curve: CurvePoint[];
}

/** Each round goes on through the queries where the last one stopped. */
function traffic(
  run: Run,
  { driver }: OpenPeer,
  variant: string,
): (ef: number, inFlight: number) => Promise<Timing> {
  let first = 0;
  return async (ef, inFlight) => {
    const cpuBeforeUs = cpuUsOf(descendantsOf(driver.pid));
    const round = await driver.call('traffic', {
      variant,
      ef,
      inFlight,
      first,
      seconds: run.options.seconds,
    });
    const cpuUs = cpuUsOf(descendantsOf(driver.pid)) - cpuBeforeUs;
    first += round.queries;
    const timing = timingOf(round.latenciesMs, round.queries, round.wallMs, cpuUs);
    return { ...timing, generatorBusy: round.cpuUs / 1000 / round.wallMs };
  };
}

async function compare(
  run: Run,
  name: string,
  peer: OpenPeer,
  own: Production,
  ownEf: number,
): Promise<Compared> {
  const { k, rounds } = run.options;
  const { driver, version } = peer;
  const tuned = (await tuneVariants(run, name, peer, ownEf))[0]!;
  const { variant, ef } = tuned;
  const answer = (width: number): Promise<number[][]> =>
    driver.call('answer', { variant, ef: width, batch: false });
  // A sweep that went beyond k has shown already that ef matters, as it does to no scan.
  if (ef === k && String(await answer(8 * k)) === String(await answer(k)))
    throw new BenchError('its answers do not depend on ef, so it may not be using its index');

  const time = traffic(run, peer, variant);
  const servers = (): number[] => [...treeOf(own.server.pid), ...descendantsOf(driver.pid)];
  const timed = <Result>(work: () => Promise<Result>): Promise<Result> => apart(servers, [driver.pid], work);
  // A new ef may restart the server or its connections. That comes before the pinning, and outside the figures.
  const settle = (width: number): Promise<unknown> =>
    driver.call('traffic', { variant, ef: width, inFlight: SEARCHES_IN_FLIGHT, first: 0, seconds: 0 });
  await settle(ef);
  const sides = {
    ownSerial: own.load.unary({ ef: ownEf }, 1),
    serial: () => time(ef, 1),
    concurrent: () => time(ef, SEARCHES_IN_FLIGHT),
    ownConcurrent: own.load.unary({ ef: ownEf }, SEARCHES_IN_FLIGHT),
  };
  const { ownSerial, ownConcurrent, ...theirs } = await timed(() => alternate(sides, rounds));
  const curve = await measureCurve(run, ef, answer, async (width) => {
    await settle(width);
    return timed(() => time(width, isFasterAlone(theirs) ? 1 : SEARCHES_IN_FLIGHT));
  });
  const nearcast = { serial: ownSerial, concurrent: ownConcurrent };
  return { name, version, indexedSeconds: peer.buildSeconds, ...tuned, ...theirs, nearcast, curve };
}

const isFasterAlone = ({ serial, concurrent }: Timings): boolean =>
  serial.queriesPerSecond > concurrent.queriesPerSecond;
const throughputOf = (side: Timings): number =>
  (isFasterAlone(side) ? side.serial : side.concurrent).queriesPerSecond;

function targetsOf(compared: Compared[], { indexedSeconds }: Loaded): Target[] {
  const ratioOf = (peer: Compared): number => throughputOf(peer.nearcast) / throughputOf(peer);
  const best = compared.toSorted((a, b) => ratioOf(a) - ratioOf(b))[0];
  const p99 = (load: keyof Timings): number => (best ? best.nearcast[load].p99Us / best[load].p99Us : NaN);
  const names = compared.map(({ name }) => name).join(', ') || 'no server';
  const fastestLoad = Math.min(...compared.map((peer) => peer.indexedSeconds));
  return [
    target(
      `Unary search against ${best?.name ?? 'none'}, the best of ${names}`,
      best ? ratioOf(best) : NaN,
      'at least',
      2,
    ),
    target('  p99 against its p99, one at a time', p99('serial'), 'below', 1),
    target(`  p99 against its p99, ${SEARCHES_IN_FLIGHT} in flight`, p99('concurrent'), 'below', 1),
    target(
      `Durable load, times as fast as the fastest of ${names}`,
      fastestLoad / indexedSeconds,
      'above',
      1,
    ),
  ];
}

function rowsOf(label: string, { serial, concurrent }: Timings): string[][] {
  return [
    [label, '', '', '', '1', ...trafficCells(serial)],
    ['', '', '', '', String(SEARCHES_IN_FLIGHT), ...trafficCells(concurrent)],
  ];
}

/** `nearcast serve` against each server in turn: one query a call, equal recall, the generator on a core of its own. */
export function peerServersSuite(run: Run, record: (report: Report) => void): Promise<Report> {
  return withServe(run, async (own, loaded) => {
    const time = (ef: number): Promise<Timing> =>
      apart(() => treeOf(own.server.pid), [], own.load.unary({ ef }, SEARCHES_IN_FLIGHT));
    const nearcast = { name: 'nearcast', ...loaded, curve: [] as CurvePoint[] };
    const outcomes: (Compared | Failure)[] = [];
    const heading = ({ name, ef, recall, indexedSeconds }: typeof nearcast | Compared): string[] => [
      name,
      fixed(indexedSeconds, 1),
      fixed(ef),
      fixed(recall, 4),
    ];
    const report = (): Report => {
      const compared = outcomes.filter((outcome) => 'serial' in outcome);
      return {
        title: ['Peer servers: one query a call on loopback, equal recall', ...failuresOf(outcomes)].join(
          '\n',
        ),
        table: [
          ['', 'Load, s', 'ef', `Recall@${run.options.k}`, 'In flight', ...TRAFFIC_HEADER],
          heading(nearcast),
          ...compared.flatMap((peer) => [
            heading(peer),
            ...rowsOf('  its searches', peer),
            ...rowsOf('  Nearcast beside it', peer.nearcast),
          ]),
        ],
        figures: { nearcast, peers: outcomes },
        targets: targetsOf(compared, loaded),
      };
    };

    await own.load.warmUp();
    for (const name of peersOfKind(run.options.peers, 'server')) {
      outcomes.push(await withPeer(run, name, (peer) => compare(run, name, peer, own, loaded.ef)));
      record(report());
    }
    nearcast.curve = await measureCurve(
      run,
      loaded.ef,
      async (ef) => (await own.client.searchAll({ ef })).rows,
      time,
    );
    return report();
  });
}
