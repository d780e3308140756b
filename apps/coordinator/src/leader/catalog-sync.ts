import { Call, Changes, epochsOf, findShard, hostedShards, repeat, toStatusError } from '@nearcast/platform';
import { type CellMapRecord, ShardControlService } from '@nearcast/proto/internal';
import { firstSlotsOf } from '../slots/first-slots';
import { catalogSince } from '../state/cluster-state';
import type { Term } from './term';

const PATIENCE_MS = 2000;

interface Progress {
  /** The shard's catalogue revision; unknown until it has answered in this term. */
  revision: number | undefined;
  /** Set while the shard cannot be reached. */
  failure: Error | undefined;
  /** Cancelled when the shard is deleted. */
  lifetime: Call;
}

/** Keeps each shard's copy of the catalogue up to date. A shard that is down holds up no other. */
export class CatalogSync {
  private readonly progress = new Map<number, Progress>();
  private readonly changes = new Changes();
  private topologyRevision = 0;

  constructor(private readonly term: Term) {
    term.lifetime.onCancel(term.machine.changes.listen(() => this.followShards()));
    term.lifetime.onCancel(() => {
      for (const { lifetime } of this.progress.values()) lifetime.cancel();
    });
    this.followShards();
  }

  /** Resolves once every shard that can be reached has committed the revision. */
  reachedByLiveShards(revision: number, call: Call): Promise<void> {
    return this.changes.until(
      () => this.behind(revision).every(({ failure }) => failure !== undefined),
      call,
    );
  }

  /** Resolves once every shard has committed the revision, and rejects if one cannot be reached. */
  reachedByAll(revision: number, call: Call): Promise<void> {
    return this.changes.until(() => {
      const behind = this.behind(revision);
      const failure = behind.find((progress) => progress.failure !== undefined)?.failure;
      if (failure !== undefined) throw failure;
      return behind.length === 0;
    }, call);
  }

  /** The shard may be unlisted. */
  isReachedBy(shard: number, revision: number): boolean {
    return (this.progress.get(shard)?.revision ?? 0) >= revision;
  }

  private behind(revision: number): Progress[] {
    const listed = this.term.shardIds.filter((shard) => !this.isReachedBy(shard, revision));
    return listed.flatMap((shard) => this.progress.get(shard) ?? []);
  }

  private followShards(): void {
    const { term } = this;
    const { topology } = term.state;
    if (topology.revision === this.topologyRevision) return;
    this.topologyRevision = topology.revision;
    for (const [shard, { lifetime }] of this.progress) {
      if (findShard(topology, shard) !== undefined) continue;
      lifetime.cancel();
      this.progress.delete(shard);
    }
    for (const { id: shard } of hostedShards(topology)) {
      if (this.progress.has(shard)) continue;
      const lifetime = new Call();
      const progress: Progress = { revision: undefined, failure: undefined, lifetime };
      this.progress.set(shard, progress);
      const name = `sending the catalogue to shard ${shard}`;
      void repeat({ name, pauseMs: 0, lifetime, logger: term.logger }, async () => {
        await term.machine.changes.until(
          () => (progress.revision ?? -1) < term.state.catalogRevision,
          lifetime,
        );
        try {
          progress.revision = await this.send(shard, progress.revision);
          progress.failure = undefined;
        } catch (error) {
          progress.failure = toStatusError(error);
          this.changes.announce();
          await term.lifetime.sleep(100);
          throw error;
        }
        this.changes.announce();
      });
    }
    this.changes.announce();
  }

  /** Returns the shard's revision. While that is unknown, an update that changes nothing finds it out. */
  private async send(shard: number, known: number | undefined): Promise<number> {
    const { term } = this;
    const update = catalogSince(term.state, known ?? term.state.catalogRevision);
    const maps: CellMapRecord[] = [];
    for (const spec of update.changed) {
      for (const epoch of epochsOf(spec)) {
        if (epoch > update.baseRevision) maps.push(await term.machine.cellMap(spec.id, epoch));
      }
    }
    const firstSlots = known === undefined ? firstSlotsOf(term.state.topology, shard) : undefined;
    const lane = maps.length > 0 ? 'bulk' : 'query';
    const { revision } = await term.ask(
      { service: ShardControlService, shard, to: 'leader', lane, patienceMs: PATIENCE_MS },
      (api, call) => api.configure({ address: term.address(shard), update, maps, firstSlots }, call),
    );
    return revision;
  }
}
