import { Engine } from '@nearcast/engine';
import {
  Call,
  Changes,
  Consensus,
  holdersOf,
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
import { Replica } from '../replica/replica';
import { ShardMachine } from '../replica/shard-machine';
import { LeaderPreference } from './leader-preference';
import { RUNTIME } from './options';
import { peersOf } from './peers';

const TOPOLOGY_KEY = encodeKey('topology');
const UPKEEP_PAUSE_MS = 1000;
/** Shorter, so that a replica which has restarted learns the time before it is asked to lead again. */
const TIME_PAUSE_MS = 250;

interface Hosted {
  replica: Replica;
  lifetime: Call;
  upkeep: Promise<unknown>;
}

/** The replicas that this node hosts, kept equal to what the topology gives it. */
@Injectable()
export class ReplicaSet {
  topology = Topology.decode(NO_BYTES);
  /** The last topology that has been acted on in full. */
  reconciledRevision = 0;
  /** Announces a change of a replica's role or readiness. */
  readonly changes = new Changes();
  private readonly hosted = new Map<number, Hosted>();
  private readonly host: RaftHost;
  private readonly links: ShardLinks;

  constructor(
    @Inject(NodeStorage) private readonly storage: NodeStorage,
    @Inject(Engine) private readonly engine: Engine,
    @Inject(RUNTIME) private readonly runtime: Runtime,
  ) {
    const addressOf = (nodeId: string): string | undefined =>
      this.topology.nodes.find((node) => node.id === nodeId)?.address;
    this.host = startRaftHost({ service: 'shard', storage, addressOf }, runtime);
    this.links = new ShardLinks(runtime.network, () => this.topology);
  }

  /** The stored topology lets the replicas serve while no coordinator does. */
  async onModuleInit(): Promise<void> {
    this.topology = Topology.decode((await this.storage.state.get(TOPOLOGY_KEY)) ?? NO_BYTES);
    await this.reconcile();
  }

  async beforeApplicationShutdown(): Promise<void> {
    const hosted = [...this.hosted.values()];
    this.hosted.clear();
    for (const { lifetime } of hosted) lifetime.cancel();
    await this.host.close();
    await Promise.all(hosted.map(({ upkeep }) => upkeep));
  }

  get ready(): boolean {
    const isSettled = this.topology.shards.length > 0 && this.reconciledRevision === this.topology.revision;
    return isSettled && this.all().every((replica) => replica.consensus.group.status().caughtUp);
  }

  all(): Replica[] {
    return [...this.hosted.values()].map(({ replica }) => replica);
  }

  get({ clusterId, shard }: ShardAddress): Replica {
    const hosted = clusterId === this.topology.clusterId ? this.hosted.get(shard) : undefined;
    if (hosted === undefined) {
      throw new StatusError(
        Status.UNAVAILABLE,
        `the node at ${this.runtime.network.address} has no replica of it`,
      );
    }
    return hosted.replica;
  }

  /** One call at a time. A topology is stored before it is acted on, so a crash repeats its removals. */
  async adopt(topology: Topology | undefined): Promise<void> {
    await this.reconcile();
    if (topology === undefined || topology.revision <= this.topology.revision) return;
    await this.storage.state.write([{ key: TOPOLOGY_KEY, value: Topology.encode(topology) }]);
    this.topology = topology;
    await this.reconcile();
  }

  private async reconcile(): Promise<void> {
    const { shards, revision } = this.topology;
    if (revision === this.reconciledRevision) return;
    const { nodeId } = this.storage.identity;
    for (const record of shards) {
      if (!holdersOf(record).includes(nodeId)) await this.erase(record.id);
      else if (!this.hosted.has(record.id)) await this.open(record);
    }
    this.reconciledRevision = revision;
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
        await preference.yieldTo(votersOf(this.topology.shards.find(({ id }) => id === shard)!)[0]);
        await replica.tidy(lifetime);
      }),
      keep('expiry', TIME_PAUSE_MS, () => replica.time.keepUp(lifetime)),
      keep('sweep', UPKEEP_PAUSE_MS, async () => {
        while (!lifetime.done && (await machine.sweep()));
      }),
      keep('indexing', UPKEEP_PAUSE_MS, async () => {
        if (group.status().caughtUp) await machine.partitions.tend(lifetime);
      }),
    ]);
    this.hosted.set(shard, { replica, lifetime, upkeep });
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
    await this.engine.drop({ shard });
    await (await ReplicaState.open(this.storage.state, shard)).erase();
    this.runtime.logger.info({ shard }, 'erased a replica that belongs elsewhere');
  }
}
