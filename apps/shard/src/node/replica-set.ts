import { Engine } from '@nearcast/engine';
import {
  Call,
  Changes,
  Consensus,
  deletedShard,
  findShard,
  holdersOf,
  hostedShards,
  isDeleted,
  NodeStorage,
  repeat,
  ReplicaState,
  type Runtime,
  ShardLinks,
  startRaftHost,
  Status,
  StatusError,
  votersOf,
} from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import { type ShardAddress, type ShardRecord, Topology } from '@nearcast/proto/internal';
import type { RaftHost } from '@nearcast/raft';
import { encodeKey } from '@nearcast/store';
import { Inject, Injectable } from '@nestjs/common';
import { Homes } from '../graph/homes';
import { Pruner } from '../graph/pruner';
import { Replica } from '../replica/replica';
import { ShardMachine } from '../replica/shard-machine';
import { LeaderPreference } from './leader-preference';
import { RUNTIME } from './options';
import { peersOf } from './peers';
import { SnapshotPace } from './snapshot-pace';

const TOPOLOGY_KEY = encodeKey('topology');
const UPKEEP_PAUSE_MS = 1000;
/** Shorter, so that a replica which has restarted learns the time before it is asked to lead again. */
const TIME_PAUSE_MS = 250;
const RETRY_PAUSE_MS = 500;

interface Hosted {
  replica: Replica;
  pruner: Pruner;
  lifetime: Call;
  upkeep: Promise<unknown>;
}

/** The replicas that this node hosts, kept equal to what the topology gives it. */
@Injectable()
export class ReplicaSet {
  topology = Topology.decode(NO_BYTES);
  /** Announces a change of topology, or of a replica's role or readiness. */
  readonly changes = new Changes();
  readonly snapshots = new SnapshotPace();
  /** The last topology that has been acted on in full. */
  private reconciled = this.topology;
  /** The newest that the coordinator has sent. */
  private offered = this.topology;
  private readonly offers = new Changes();
  private readonly lifetime = new Call();
  private following: Promise<void> | undefined;
  private readonly hosted = new Map<number, Hosted>();
  /** The shards of which this node is known to have nothing. */
  private readonly absent = new Set<number>();
  private readonly host: RaftHost;
  private readonly links: ShardLinks;

  constructor(
    @Inject(NodeStorage) private readonly storage: NodeStorage,
    @Inject(Engine) private readonly engine: Engine,
    @Inject(RUNTIME) private readonly runtime: Runtime,
  ) {
    const addressOf = (nodeId: string): string | undefined =>
      this.topology.nodes.find((node) => node.id === nodeId)?.address;
    const pace = async (shard: number, nodeId: string, bytes: number): Promise<void> => {
      const waitMs = this.snapshots.waitMs(shard, nodeId, bytes);
      if (waitMs > 0) await this.lifetime.sleep(waitMs);
    };
    this.host = startRaftHost({ service: 'shard', storage, addressOf, pace }, runtime);
    this.links = new ShardLinks(runtime.network, () => this.topology);
  }

  /** The stored topology lets the replicas serve while no coordinator does. */
  async onModuleInit(): Promise<void> {
    this.topology = Topology.decode((await this.storage.state.get(TOPOLOGY_KEY)) ?? NO_BYTES);
    await this.reconcile();
    const { lifetime } = this;
    // Apart from the heartbeat, since erasing a large replica takes longer than a node may be silent.
    const task = { name: 'following the topology', pauseMs: 0, lifetime, logger: this.runtime.logger };
    this.following = repeat(task, async () => {
      await this.offers.until(() => this.offered.revision > this.reconciledRevision, lifetime);
      await this.adopt().catch(async (error: unknown) => {
        await lifetime.sleep(RETRY_PAUSE_MS);
        throw error;
      });
    });
  }

  async beforeApplicationShutdown(): Promise<void> {
    this.lifetime.cancel();
    await this.following;
    const hosted = [...this.hosted.values()];
    this.hosted.clear();
    for (const { lifetime } of hosted) lifetime.cancel();
    await this.host.close();
    await Promise.all(hosted.map(({ upkeep }) => upkeep));
  }

  get reconciledRevision(): number {
    return this.reconciled.revision;
  }

  /** A replica that is coming or going gets no reads, so the node is ready without it. */
  get ready(): boolean {
    const { shards } = this.reconciled;
    const { nodeId } = this.storage.identity;
    const isServed = ({ id, replicas }: ShardRecord): boolean =>
      !replicas.includes(nodeId) || this.hosted.get(id)?.replica.consensus.group.status().caughtUp === true;
    return shards.length > 0 && shards.every(isServed);
  }

  all(): Replica[] {
    return [...this.hosted.values()].map(({ replica }) => replica);
  }

  get({ clusterId, shard }: ShardAddress): Replica {
    const hosted = clusterId === this.topology.clusterId ? this.hosted.get(shard) : undefined;
    if (hosted === undefined) {
      if (clusterId === this.topology.clusterId && isDeleted(this.topology, shard)) throw deletedShard(shard);
      throw new StatusError(
        Status.UNAVAILABLE,
        `the node at ${this.runtime.network.address} has no replica of it`,
      );
    }
    return hosted.replica;
  }

  /** Leader only. Resolves once the shard's rows hold nothing of what has been deleted or has expired. */
  async settle(address: ShardAddress, call: Call): Promise<void> {
    const replica = this.get(address);
    const { pruner } = this.hosted.get(address.shard)!;
    await replica.settle(call);
    await pruner.finish(call);
    // A slot move passes the removal of an edge on through the outbox.
    await replica.settle(call);
  }

  offer(topology: Topology): void {
    if (topology.revision <= this.offered.revision) return;
    this.offered = topology;
    this.offers.announce();
  }

  /** A topology is stored before it is acted on, and acted on before the next is, so a crash repeats its removals. */
  private async adopt(): Promise<void> {
    await this.reconcile();
    const { offered } = this;
    if (offered.revision <= this.topology.revision) return;
    await this.storage.state.write([{ key: TOPOLOGY_KEY, value: Topology.encode(offered) }]);
    this.topology = offered;
    await this.reconcile();
  }

  private async reconcile(): Promise<void> {
    const { topology } = this;
    if (topology.revision === this.reconciledRevision) return;
    const { nodeId } = this.storage.identity;
    const held = hostedShards(topology).filter((record) => holdersOf(record).includes(nodeId));
    this.snapshots.follow(topology);
    for (const record of held) {
      this.absent.delete(record.id);
      if (!this.hosted.has(record.id)) await this.open(record);
    }
    for (let shard = 0; shard < topology.nextShardId; shard++) {
      if (this.absent.has(shard) || held.some(({ id }) => id === shard)) continue;
      await this.erase(shard);
      this.absent.add(shard);
    }
    const isMember = ({ nodes }: Topology): boolean => nodes.some(({ id }) => id === nodeId);
    if (!isMember(topology) && (this.reconciledRevision === 0 || isMember(this.reconciled))) {
      this.runtime.logger.warn(
        'this node has been removed from its cluster, and gets no replicas. Empty its data folder to add it again',
      );
    }
    this.reconciled = topology;
    this.changes.announce();
  }

  private async open({ id: shard, founders }: ShardRecord): Promise<void> {
    const { nodeId } = this.storage.identity;
    const machine = await ShardMachine.open(
      shard,
      await ReplicaState.open(this.storage.state, shard),
      this.engine,
    );
    const bootstrap = founders.includes(nodeId) ? { voters: founders, learners: [] } : undefined;
    const group = await this.host.open(shard, machine, bootstrap);
    const peers = peersOf(
      { shard, nodeId, links: this.links, network: this.runtime.network },
      () => this.topology,
    );
    const replica = new Replica(machine, new Consensus(group), peers);
    const pruner = new Pruner(replica, new Homes(this.links, () => this.topology));
    const lifetime = new Call();
    lifetime.onCancel(group.onChange(() => this.changes.announce()));
    lifetime.onCancel(() => replica.stop());

    const preference = new LeaderPreference(group);
    const keep = (chore: string, pauseMs: number, work: () => Promise<void>): Promise<void> =>
      repeat(
        { name: `the ${chore} of shard ${shard}`, pauseMs, lifetime, logger: this.runtime.logger },
        work,
      );
    // Each can take long, and none may hold up another.
    const upkeep = Promise.all([
      keep('upkeep', UPKEEP_PAUSE_MS, async () => {
        const record = findShard(this.topology, shard);
        await preference.yieldTo(record && votersOf(record)[0]);
        await replica.tidy(lifetime);
      }),
      keep('expiry', TIME_PAUSE_MS, () => replica.time.keepUp(lifetime)),
      keep('sweep', UPKEEP_PAUSE_MS, async () => {
        while (!lifetime.done && (await machine.sweep()));
      }),
      keep('pruning of edges', UPKEEP_PAUSE_MS, () => pruner.tend(lifetime)),
      keep('indexing', UPKEEP_PAUSE_MS, async () => {
        if (group.status().caughtUp) await machine.partitions.tend(lifetime);
      }),
    ]);
    this.hosted.set(shard, { replica, pruner, lifetime, upkeep });
  }

  /** The rows go last, so that they mark an erasure that is unfinished. */
  private async erase(shard: number): Promise<void> {
    const hosted = this.hosted.get(shard);
    this.hosted.delete(shard);
    hosted?.lifetime.cancel();
    await hosted?.upkeep;
    if (hosted === undefined && (await ReplicaState.open(this.storage.state, shard)).appliedIndex === 0)
      return;
    await this.host.remove(shard);
    hosted?.replica.machine.abandon();
    await this.engine.drop({ shard });
    await (await ReplicaState.open(this.storage.state, shard)).erase();
    this.runtime.logger.info({ shard }, 'erased a replica that belongs elsewhere');
  }
}
