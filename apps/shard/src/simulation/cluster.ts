import { Call, Consensus, ReplicaState, Status, StatusError } from '@nearcast/platform';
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
import type { Post } from '../outbox/courier';
import { Replica } from '../replica/replica';
import { ShardMachine } from '../replica/shard-machine';
import { deliver } from '../replica/writes';
import { DealtCells, SCOPE, targetOf } from './collection';
import { type Checkpoint, NaiveIndexes } from './naive-indexes';
import { ShardHistory, WatchedShard } from './watched-shard';

/** In election timeouts: how long a caller waits for an answer, and how long a replica works on a call. */
const CALLER_PATIENCE = 2;
const SERVER_PATIENCE = 4;
/** How often a call is sent again long after, in any weather. Only then can it undo a later one. */
const ECHO_RATE = 0.2;
/** The production pauses suit an election timeout of this length. */
const REAL_ELECTION_MS = 1000;

const PASSING = [Status.UNAVAILABLE, Status.CANCELLED, Status.RESOURCE_EXHAUSTED];

type Serve<T> = (replica: Replica, call: Call) => Promise<T>;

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
  deliveries = 0;
  journalCatchUps = 0;
  private readonly replicas = new WeakMap<WatchedShard, Replica>();
  private readonly checkpoints = new Map<string, Checkpoint[]>();

  constructor(random: Random, onTrace: Trace | undefined) {
    const nodeIds = ['a', 'b', 'c', 'd'].slice(0, random.pick([3, 3, 4]));
    this.shards = random.pick([
      [0, 1],
      [0, 1, 2],
    ]);
    this.cells = new DealtCells(this.shards.length);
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
        this.checkpointsOf(place).length = 0;
        await (await ReplicaState.open(place.state, place.groupId)).erase();
      },
      onOpen: (running) => this.host(running),
      onTrace,
    });
  }

  replicaOf(running: RunningReplica<WatchedShard>): Replica {
    return this.replicas.get(running.machine)!;
  }

  /** Calls a shard from outside the nodes until it gives an answer. Each try may be lost, late or repeated. */
  async insist<T>(shard: number, serve: Serve<T>): Promise<T> {
    const { timeline, random, network, electionMs } = this.world;
    for (;;) {
      const answer = await new Promise<{ value: T } | undefined>((resolve) => {
        timeline.after(CALLER_PATIENCE * electionMs, () => resolve(undefined));
        this.send('outside', shard, serve, (_, reply) => {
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
    from: string,
    shard: number,
    serve: Serve<T>,
    onReply: (nodeId: string, reply: { value: T } | undefined) => void,
  ): void {
    const { world } = this;
    if (world.random.chance(ECHO_RATE)) {
      const delayMs = world.random.between(0, 6 * world.electionMs);
      world.timeline.after(delayMs, () => this.send(from, shard, serve, () => undefined));
    }
    // Deposed leaders that have yet to notice are asked too.
    const leaders = world.replicasOf(shard).filter(({ core }) => core.leader);
    const isGuess = leaders.length === 0 || world.random.chance(0.05);
    const to = isGuess ? world.random.pick(world.options.nodeIds) : world.random.pick(leaders).nodeId;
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

  private postFrom({ groupId: source, nodeId, process }: RunningReplica<WatchedShard>): Post {
    const { network, electionMs } = this.world;
    return {
      deliver: (shard, rows) =>
        new Promise((resolve, reject) => {
          this.deliveries++;
          const giveUp = (): void => reject(new Error(`shard ${shard} did not take the rows`));
          process.after(CALLER_PATIENCE * electionMs, giveUp);
          const request = { address: targetOf(shard).address, source, rows };
          this.send(
            nodeId,
            shard,
            (replica, call) => deliver(replica, request, call),
            (target, reply) => network.send(target, nodeId, () => process.soon(reply ? resolve : giveUp)),
          );
        }),
      pause: (ms) => process.sleep((4 * ms * electionMs) / REAL_ELECTION_MS),
    };
  }

  private checkpointsOf({ nodeId, groupId }: MachinePlace): Checkpoint[] {
    const name = `${nodeId} ${groupId}`;
    if (!this.checkpoints.has(name)) this.checkpoints.set(name, []);
    return this.checkpoints.get(name)!;
  }

  private async openMachine(place: MachinePlace): Promise<WatchedShard> {
    const { groupId: shard, nodeId, state } = place;
    const replicaState = await ReplicaState.open(state, shard);
    const { world } = this;
    const indexes = new NaiveIndexes({
      checkpoints: this.checkpointsOf(place),
      random: world.random,
      spawn: (work) => world.spawn(work),
      onCatchUp: () => this.journalCatchUps++,
    });
    const machine = await ShardMachine.open(shard, replicaState, indexes);
    const watched = new WatchedShard(machine, indexes, world.node(nodeId).stateDisk, this.histories[shard]!);
    // A crash can leave a batch on disk that no replica was seen to apply.
    watched.check();
    return watched;
  }

  private host(running: RunningReplica<WatchedShard>): void {
    const { machine, group, process } = running;
    const now = (): number => Math.floor(process.nowMs());
    const replica = new Replica(machine.machine, new Consensus(group), this.postFrom(running), now);
    this.replicas.set(machine, replica);
    this.world.spawn(this.keepUp(replica, process));
  }

  private async keepUp(replica: Replica, process: Process): Promise<void> {
    const { machine, consensus } = replica;
    const { random, electionMs } = this.world;
    const chores = async (): Promise<void> => {
      // As a search does, this loads the index while entries may be applied.
      const spec = machine.view.specs.get(SCOPE.collection);
      if (spec !== undefined) machine.partition(spec, SCOPE.tenant);
      await machine.sweep();
      await replica.tidy(new VirtualCall(process));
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
