import {
  type Api,
  type Call,
  type Consensus,
  Lock,
  type Logger,
  repeat,
  type Runtime,
  ShardLinks,
  type ShardRoute,
} from '@nearcast/platform';
import type { ServiceDefinition } from '@nearcast/proto';
import {
  type CollectionSpec,
  CoordinatorCommand,
  type ShardAddress,
  type Target,
} from '@nearcast/proto/internal';
import type { CoordinatorOptions } from '../options';
import type { Verdict } from '../state/catalog-rules';
import type { ClusterState } from '../state/cluster-state';
import type { CoordinatorMachine } from '../state/coordinator-machine';
import { allEnded } from './all-ended';
import { Throttle } from './throttle';

/** What the leader's tasks work with. Its lifetime is cancelled when this coordinator stops leading. */
export class Term {
  readonly logger: Logger;
  /** Held by a barrier and by each hand-off of slots, so that no slot changes hands during a cut. */
  readonly cut = new Lock();
  private readonly links: ShardLinks;
  private readonly pace: Throttle;

  constructor(
    readonly lifetime: Call,
    readonly machine: CoordinatorMachine,
    readonly consensus: Consensus<Verdict>,
    readonly runtime: Runtime,
    readonly options: CoordinatorOptions,
  ) {
    this.pace = new Throttle(options.rebalanceBytesPerSecond);
    this.logger = runtime.logger;
    this.links = new ShardLinks(runtime.network, () => this.state.topology);
  }

  get state(): ClusterState {
    return this.machine.state;
  }

  get shardIds(): number[] {
    return this.state.topology.shards.map((shard) => shard.id);
  }

  propose(kind: CoordinatorCommand['kind'], call = this.lifetime): Promise<Verdict> {
    return this.consensus.propose(CoordinatorCommand.encode({ timeMs: Date.now(), kind }), call);
  }

  address(shard: number): ShardAddress {
    return { clusterId: this.state.topology.clusterId, shard };
  }

  target(spec: CollectionSpec, shard: number): Target {
    return { address: this.address(shard), collection: spec.id, revision: spec.revision, tenant: '' };
  }

  ask<S extends ServiceDefinition, T>(
    route: ShardRoute<S>,
    action: (api: Api<S>, call: Call) => Promise<T>,
  ): Promise<T> {
    return this.links.call(route, this.lifetime, (api) => action(api, this.lifetime));
  }

  /** Runs `work` for every shard at once. It fails only after all have ended, so nothing is left running. */
  onEveryShard<T>(work: (shard: number) => Promise<T>): Promise<T[]> {
    return allEnded(this.shardIds.map(work));
  }

  /** A move calls this with what it has just copied, and goes on once the rate allows. */
  async throttle(bytes: number): Promise<void> {
    const waitMs = this.pace.spend(bytes, this.replicasCopying, performance.now());
    if (waitMs > 0) await this.lifetime.sleep(waitMs);
  }

  /** The share of the rate that each new replica is filled at. */
  get snapshotBytesPerSecond(): number {
    return this.pace.snapshotShare(this.replicasCopying, performance.now());
  }

  /** Repeats a task for as long as the term lasts. */
  keep(name: string, pauseMs: number, work: () => Promise<void>): void {
    void repeat({ name, pauseMs, lifetime: this.lifetime, logger: this.logger }, work);
  }

  private get replicasCopying(): number {
    return this.state.topology.shards.filter(({ move }) => move?.step === 'copying').length;
  }
}
