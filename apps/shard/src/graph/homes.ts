import { slotOf } from '@nearcast/placement';
import type { Call, ShardLinks } from '@nearcast/platform';
import {
  type CollectionSpec,
  type GetBirthsResponse,
  ShardControlService,
  type Target,
  type Topology,
} from '@nearcast/proto/internal';
import { SPREAD } from '../state/layout';

const PATIENCE_MS = 1500;

/** What a shard asks the others about the ends of its edges. */
export class Homes {
  constructor(
    private readonly links: ShardLinks,
    private readonly topology: () => Topology,
  ) {}

  target({ id, revision }: CollectionSpec, shard: number, tenant = SPREAD): Target {
    return { address: { clusterId: this.topology().clusterId, shard }, collection: id, revision, tenant };
  }

  /**
   * A text that changes whenever a spread edge may have lost an end on another shard. Undefined while none can have.
   * @param checksum Of the asker's spread rows, since an edge can be logged after its target has gone.
   */
  async cue(spec: CollectionSpec, checksum: number, call: Call): Promise<string | undefined> {
    const { shards, nextShardId } = this.topology();
    // A shard that is retired takes its count along.
    const unlisted = nextShardId - shards.length;
    if (shards.length === 1) return unlisted > 0 ? String(unlisted) : undefined;
    const removals = (await this.askAll(spec, call)).map((answer) => answer.removals);
    return unlisted > 0 || removals.some((count) => count > 0)
      ? [unlisted, checksum, ...removals].join()
      : undefined;
  }

  async isRestoring(spec: CollectionSpec, call: Call): Promise<boolean> {
    return (await this.askAll(spec, call)).some((answer) => answer.isRestoring);
  }

  /** 0 for a point that does not exist. One that no shard vouches for is left out. */
  async births(spec: CollectionSpec, ids: string[], call: Call): Promise<Map<string, number>> {
    const { shards, slotOwners } = this.topology();
    const births = new Map<string, number>();
    const askEach = async (idsOf: (shard: number) => string[]): Promise<void> => {
      const asked = shards
        .map(({ id: shard }) => ({ shard, ids: idsOf(shard) }))
        .filter((one) => one.ids.length > 0);
      for (const answer of await Promise.all(asked.map((one) => this.ask(spec, one.shard, one.ids, call))))
        answer.ids.forEach((id, nth) => births.set(id, answer.births[nth]!));
    };
    const owners = ids.map((id) => slotOwners[slotOf(spec.name, id)]);
    await askEach((shard) => ids.filter((_, nth) => owners[nth] === shard));
    // The topology does not know of a move until it has ended.
    await askEach(() => ids.filter((id) => !births.has(id)));
    return births;
  }

  private askAll(spec: CollectionSpec, call: Call): Promise<GetBirthsResponse[]> {
    return Promise.all(this.topology().shards.map(({ id }) => this.ask(spec, id, [], call)));
  }

  private ask(spec: CollectionSpec, shard: number, ids: string[], call: Call): Promise<GetBirthsResponse> {
    const route = {
      service: ShardControlService,
      shard,
      to: 'any',
      lane: 'bulk',
      patienceMs: PATIENCE_MS,
    } as const;
    return this.links.call(route, call, (api) =>
      api.getBirths({ target: this.target(spec, shard), ids }, call),
    );
  }
}
