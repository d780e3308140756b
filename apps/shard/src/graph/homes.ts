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

  /** How many spread records each shard has deleted. Empty if there is only one shard. */
  async removals(spec: CollectionSpec, call: Call): Promise<number[]> {
    const { shards } = this.topology();
    if (shards.length === 1) return [];
    return Promise.all(shards.map(async ({ id }) => (await this.ask(spec, id, [], call)).removals));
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
