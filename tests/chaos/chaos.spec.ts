/** CHAOS_SEED=7 CHAOS_SECONDS=300 npm run test:chaos. A seed fixes the faults and the choices, not the timing. */
import { randomInt } from 'node:crypto';
import { clusteredVectors, eventually, temporaryFolder } from '../testing';
import { WiredCluster } from '../testing/wired/wired-cluster';
import { buildChecker } from './checker';
import { Dice } from './dice';
import { injectFaults } from './faults';
import { BATCH, Landmarks } from './landmarks';
import { Operator, SHARDS } from './operator';
import { Registers } from './registers';
import { COLLECTION, TENANTS, Traffic } from './traffic';

function setting(name: string, fallback: number): number {
  const text = process.env[name] ?? '';
  if (!/^\d*$/.test(text)) throw new Error(`${name} must be a whole number, but is "${text}"`);
  return text === '' ? fallback : Number(text);
}

const seed = setting('CHAOS_SEED', randomInt(1e9));
const seconds = setting('CHAOS_SECONDS', 60);
const REGISTER_CLIENTS = 8;
/** A run in which little works proves little. This holds for each kind of call. */
const LEAST_ANSWERS_A_SECOND = 0.5;

const say = (line: string) => process.stderr.write(`${new Date().toISOString()} ${line}\n`);

/** Polls the cluster, and counts the changes of leader that it sees. */
function watchLeaders(cluster: WiredCluster, traffic: Traffic) {
  const seen = { changes: 0, coordinator: cluster.coordinators[0]! };
  const leaders = new Map<number, string>();
  traffic.keep(200, async () => {
    const status = await traffic.call('GetCluster', {}, 1000);
    if (status === undefined) return;
    const nth = status.coordinators.findIndex(({ id }: any) => id === status.coordinator_leader);
    seen.coordinator = cluster.coordinators[nth] ?? seen.coordinator;
    for (const { id, leader } of status.shards.filter((shard: any) => shard.leader !== '')) {
      if (leader !== (leaders.get(id) ?? leader)) seen.changes++;
      leaders.set(id, leader);
    }
  });
  return seen;
}

async function run(): Promise<void> {
  say(`CHAOS_SEED=${seed} CHAOS_SECONDS=${seconds}`);
  const expectLinearizable = await buildChecker();
  const cluster = await WiredCluster.start({
    shards: SHARDS,
    coordinators: 3,
    routers: 2,
    trainingThreshold: 100,
    flags: { backups: temporaryFolder() },
  });
  const { client } = cluster;
  const collection = { collection: COLLECTION };
  let actors = 0;
  const newDice = () => new Dice(seed, actors++);

  const vectors = clusteredVectors({ count: 2000, dimension: 8, seed });
  const traffic = new Traffic(cluster.routers);
  const registers = new Registers(traffic, vectors);
  const landmarks = new Landmarks(traffic, vectors);
  await client.createCollection({ name: COLLECTION, dimension: 8, metric: 'euclidean' });
  await client.createCollection({ name: TENANTS, dimension: 8, metric: 'euclidean', multi_tenant: true });
  await landmarks.add(800, newDice());
  await client.optimizeCollection(collection);
  const { routing } = await client.getCollection(collection);
  expect(routing.state).toBe('ROUTING_STATE_ROUTED');

  const addClient = (pauseMs: number, step: (dice: Dice) => Promise<void>) => {
    const dice = newDice();
    traffic.keep(pauseMs, () => step(dice));
  };
  for (let nth = 0; nth < REGISTER_CLIENTS; nth++) addClient(10, (dice) => registers.act(nth, dice));
  addClient(100, (dice) => landmarks.add(BATCH, dice));
  for (let nth = 0; nth < 2; nth++) addClient(20, (dice) => landmarks.search(dice));
  traffic.keep(100, () => landmarks.census());
  traffic.keep(200, () => landmarks.roll());
  const operator = new Operator(traffic, landmarks);
  traffic.keep(1000, () => operator.reshape());
  traffic.keep(2000, () => operator.backUp());
  traffic.keep(1000, () => traffic.call('OptimizeCollection', collection, 10_000));
  const leaders = watchLeaders(cluster, traffic);
  const logged = (text: string) =>
    cluster.coordinators
      .map((member) => member.logs())
      .join()
      .split(text).length - 1;
  const cellMovesBefore = logged('cells have moved');
  const expectProgress = () => {
    const goal = (traffic.answered.Delete ?? 0) + 10;
    return eventually(() => (traffic.answered.Delete ?? 0) >= goal);
  };

  try {
    await injectFaults(cluster, newDice(), {
      seconds,
      say,
      expectProgress,
      coordinatorLeader: () => leaders.coordinator,
    });
  } finally {
    await traffic.stop();
  }
  await cluster.balanced();
  await registers.readAll();
  const { history } = registers;
  const unknownWrites = history.filter(({ kind, outcome }) => kind !== 'get' && outcome === 'unknown').length;
  const jobs = {
    cellMoves: logged('cells have moved') - cellMovesBefore,
    slotMoves: logged('slots have moved'),
    backups: operator.backups.length,
  };
  const { answered } = traffic;
  say(
    JSON.stringify({
      history: history.length,
      unknownWrites,
      leaderChanges: leaders.changes,
      ...jobs,
      answered,
    }),
  );

  await expectLinearizable(history);
  await landmarks.expectAll(client);
  expect(Object.entries(jobs).filter(([, count]) => count === 0)).toEqual([]);
  await operator.expectCuts(client);
  await eventually(async () => {
    const now = await client.getCollection(collection);
    expect(now.routing.state).toBe('ROUTING_STATE_ROUTED');
    expect(now.routing.epoch).toBeGreaterThan(routing.epoch);
    expect(now.shards.reduce((sum: number, shard: any) => sum + Number(shard.copy_count), 0)).toBe(
      now.point_count,
    );
  });
  await cluster.expectConsistent();
  const errors = cluster.members.flatMap(
    (member) => member.logs().match(/^.*"level":"(error|fatal)".*$/gm) ?? [],
  );
  expect(errors).toEqual([]);

  const starved = ['Upsert', 'Update', 'Delete', 'Get', 'Search', 'Scroll'].filter(
    (method) => (answered[method] ?? 0) < LEAST_ANSWERS_A_SECOND * seconds,
  );
  expect(starved).toEqual([]);
  expect(leaders.changes).toBeGreaterThan(0);
}

it(`stays linearizable and loses nothing under the faults of seed ${seed}`, run, 1000 * (2 * seconds + 600));
