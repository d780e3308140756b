import { fail } from 'node:assert';
import type { SlotSet } from '@nearcast/placement';
import { Call, Consensus, ReplicaState, Status, StatusError } from '@nearcast/platform';
import type { GetEstimateResponse } from '@nearcast/proto/internal';
import {
  type MachinePlace,
  type Process,
  type Random,
  type RunningReplica,
  smallSettings,
  type Trace,
  World,
} from '@nearcast/raft/simulation';
import { StoreWriteError } from '@nearcast/store';
import { type Peers, Replica } from '../replica/replica';
import { ShardMachine } from '../replica/shard-machine';
import { deliver } from '../replica/writes';
import { COPIES, spreadPart } from '../state/layout';
import { Clocks } from './clocks';
import { DealtCells, COLLECTION, targetOf } from './collection';
import { type Checkpoints, NaiveIndexes } from './naive-indexes';
import { firstSlotsOf, slotOfKey } from './router';
import { ShardHistory, WatchedShard } from './watched-shard';

/** In election timeouts: how long a caller waits for an answer, and how long a replica works on a call. */
const CALLER_PATIENCE = 2;
const SERVER_PATIENCE = 4;
/** How often a call is sent again long after, in any weather. Only then can it undo a later one. */
const ECHO_RATE = 0.2;

const PASSING = [Status.UNAVAILABLE, Status.CANCELLED, Status.RESOURCE_EXHAUSTED];

export type Serve<T> = (replica: Replica, call: Call) => Promise<T>;

/** A call without a deadline uses real time only to sleep. */
class VirtualCall extends Call {
  constructor(private readonly process: Process) {
    super();
  }

  override sleep(ms: number): Promise<void> {
    return this.race(this.process.sleep(ms));
  }
}

/** Two or three shards on simulated nodes, with the production replicas, and the calls that reach them. */
export class Cluster {
  readonly world: World<WatchedShard>;
  readonly shards: number[];
  readonly cells: DealtCells;
  readonly histories: ShardHistory[];
  readonly clocks: Clocks;
  readonly firstSlots: SlotSet[];
  /** Counts the beginnings and the ends of slot moves, so it is odd during one. */
  slotEvents = 0;
  corrections = 0;
  deliveries = 0;
  journalCatchUps = 0;
  private readonly replicas = new WeakMap<WatchedShard, Replica>();
  private readonly checkpoints = new Map<string, Checkpoints>();

  constructor(random: Random, onTrace: Trace | undefined) {
    const nodeIds = ['a', 'b', 'c', 'd'].slice(0, random.pick([3, 3, 4]));
    this.shards = random.pick([
      [0, 1],
      [0, 1, 2],
    ]);
    this.cells = new DealtCells(this.shards.length);
    this.firstSlots = this.shards.map((shard) => firstSlotsOf(shard, this.shards.length));
    this.histories = this.shards.map(() => new ShardHistory());
    const founders = (shard: number): string[] =>
      [...nodeIds, ...nodeIds].slice(shard, shard + random.pick([1, 2, 3, 3, 3]));
    this.world = new World({
      random,
      nodeIds,
      groups: new Map(this.shards.map((shard) => [shard, { voters: founders(shard), learners: [] }])),
      settings: { ...smallSettings(random), snapshotPieceBytes: random.pick([2000, 1 << 20]) },
      openMachine: (place) => this.openMachine(place),
      eraseMachine: async (place) => {
        this.checkpointsOf(place).clear();
        await (await ReplicaState.open(place.state, place.groupId)).erase();
      },
      onOpen: (running) => this.host(running),
      onTrace,
    });
    this.clocks = new Clocks(this.world);
  }

  replicaOf(running: RunningReplica<WatchedShard>): Replica {
    return this.replicas.get(running.machine)!;
  }

  /** Undefined between a hand-off and its activation. */
  homeOf(slot: number): number | undefined {
    const homes = this.shards.filter((shard) => this.histories[shard]!.latest.owned.has(slot));
    if (homes.length > 1) fail(`Slot ${slot} has two owners: shards ${homes.join(' and ')}`);
    return homes[0];
  }

  /** Changes whenever something happens that may lengthen or shorten the life of a point with this key. */
  upsetsOf(key: string): number {
    const home = this.homeOf(slotOfKey(key));
    return home === undefined || this.slotEvents % 2 === 1
      ? NaN
      : this.slotEvents * 1e6 + this.elections(home);
  }

  elections(shard: number): number {
    return this.world.safetyOf(shard).leaders.size;
  }

  /** Makes a call of a replica a moment from now, for its checks alone. */
  later(call: () => Promise<unknown>): void {
    const { world } = this;
    world.timeline.after(world.random.between(0, world.electionMs / 10), () =>
      world.spawn(call().catch(ignorePassing)),
    );
  }

  /** Calls a shard from outside the nodes until it gives an answer. Each try may be lost, late or repeated. */
  async insist<T>(shard: number, serve: Serve<T>, to: 'leader' | 'any' = 'leader'): Promise<T> {
    const { timeline, random, network, electionMs } = this.world;
    for (;;) {
      const answer = await new Promise<{ value: T } | undefined>((resolve) => {
        timeline.after(CALLER_PATIENCE * electionMs, () => resolve(undefined));
        this.send({ from: 'outside', shard, to }, serve, (_, reply) => {
          const { lossRate, delayMs } = network.weather;
          if (!random.chance(lossRate)) timeline.after(random.between(0, delayMs), () => resolve(reply));
        });
      });
      if (answer !== undefined) return answer.value;
      await timeline.sleep(random.between(0, electionMs / 4));
    }
  }

  /** `onReply` gets undefined for a failure that may pass. Any other fails the run. */
  private send<T>(
    route: { from: string; shard: number; to: 'leader' | 'any' },
    serve: Serve<T>,
    onReply: (nodeId: string, reply: { value: T } | undefined) => void,
  ): void {
    const { world } = this;
    const { from, shard } = route;
    if (world.random.chance(ECHO_RATE)) {
      const delayMs = world.random.between(0, 6 * world.electionMs);
      world.timeline.after(delayMs, () => this.send(route, serve, () => undefined));
    }
    // Deposed leaders that have yet to notice are asked too.
    const likely = world.replicasOf(shard).filter(({ core }) => route.to === 'any' || core.leader);
    const isGuess = likely.length === 0 || world.random.chance(0.05);
    const to = isGuess ? world.random.pick(world.options.nodeIds) : world.random.pick(likely).nodeId;
    world.network.send(from, to, () => {
      const running = world.node(to).replicas.get(shard);
      if (running === undefined) {
        onReply(to, undefined);
        return;
      }
      const call = new VirtualCall(running.process);
      running.process.after(SERVER_PATIENCE * world.electionMs, () => call.cancel());
      const reply = serve(this.replicaOf(running), call).then((value) => ({ value }), ignorePassing);
      world.spawn(reply.then((settled) => onReply(to, settled)));
    });
  }

  private peersOf({ groupId: source, nodeId, process }: RunningReplica<WatchedShard>): Peers {
    const { network, electionMs } = this.world;
    const callLeader = <T>(shard: number, serve: Serve<T>): Promise<T> =>
      new Promise((resolve, reject) => {
        const giveUp = (): void =>
          reject(new StatusError(Status.UNAVAILABLE, `shard ${shard} did not answer`));
        process.after(CALLER_PATIENCE * electionMs, giveUp);
        this.send({ from: nodeId, shard, to: 'leader' }, serve, (target, reply) =>
          network.send(target, nodeId, () => process.soon(reply ? () => resolve(reply.value) : giveUp)),
        );
      });
    return {
      deliver: async (shard, rows) => {
        this.deliveries++;
        const request = { address: targetOf(shard).address, source, rows };
        await callLeader(shard, (replica, call) => deliver(replica, request, call));
      },
      askLeader: async (logged) =>
        (await callLeader(source, (replica, call) => replica.time.getTime({ logged }, call))).timeMs,
      askReplicas: async () => {
        const answers: GetEstimateResponse[] = [];
        for (const other of this.world.replicasOf(source).filter((running) => running.nodeId !== nodeId)) {
          network.send(nodeId, other.nodeId, () => answers.push(this.replicaOf(other).time.getEstimate()));
        }
        await process.sleep(electionMs / 10);
        return [...answers];
      },
      pause: (ms) => process.sleep(this.clocks.virtualMs(4 * ms)),
    };
  }

  private checkpointsOf({ nodeId, groupId }: MachinePlace): Checkpoints {
    const name = `${nodeId} ${groupId}`;
    if (!this.checkpoints.has(name)) this.checkpoints.set(name, new Map());
    return this.checkpoints.get(name)!;
  }

  private async openMachine(place: MachinePlace): Promise<WatchedShard> {
    const { groupId: shard, nodeId, state, process } = place;
    const replicaState = await ReplicaState.open(state, shard);
    const { world } = this;
    const indexes = new NaiveIndexes({
      checkpoints: this.checkpointsOf(place),
      random: world.random,
      pause: () => process.sleep(world.random.between(0, 2)),
      spawn: (work) => world.spawn(work),
      onCatchUp: () => this.journalCatchUps++,
    });
    const machine = await ShardMachine.open(shard, replicaState, indexes, this.clocks.of(nodeId));
    const watched = new WatchedShard(machine, indexes, world.node(nodeId).stateDisk, this.histories[shard]!);
    // A crash can leave a batch on disk that no replica was seen to apply.
    watched.check();
    return watched;
  }

  private host(running: RunningReplica<WatchedShard>): void {
    const { machine, group, process } = running;
    const replica = new Replica(machine.machine, new Consensus(group), this.peersOf(running));
    this.replicas.set(machine, replica);
    this.world.spawn(this.keepUp(replica, process));
  }

  private async keepUp(replica: Replica, process: Process): Promise<void> {
    const { machine, consensus } = replica;
    const { random, electionMs } = this.world;
    const chores = async (): Promise<void> => {
      // As a search does, this loads the index while entries may be applied.
      if (machine.view.specs.has(COLLECTION))
        void machine.partitions.get(spreadPart(COLLECTION, COPIES)).optimize();
      await machine.sweep();
      await replica.tidy(new VirtualCall(process));
      await replica.time.keepUp(new VirtualCall(process));
    };
    while (consensus.group.status().role !== 'stopped') {
      await chores().catch(ignorePassing);
      await process.sleep(random.between(0, 2 * electionMs));
    }
    replica.stop();
  }
}

function ignorePassing(error: unknown): undefined {
  if (error instanceof StoreWriteError || (error instanceof StatusError && PASSING.includes(error.code)))
    return;
  throw error;
}
