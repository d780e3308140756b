import { keysAfter } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import {
  type CatalogUpdate,
  type CollectionSpec,
  type GetSlotsResponse,
  type KeyRecord,
  Topology,
  type WatchRequest,
  type WatchResponse,
} from '@nearcast/proto/internal';
import { SlotMap } from './slot-map';

const NO_CLUSTER = Topology.decode(NO_BYTES);

/** The router's copy of the coordinator's decisions, at one moment. It never changes. */
export class Catalog {
  static readonly EMPTY = new Catalog(NO_CLUSTER, 0, new Map(), new Map());

  readonly shardIds: readonly number[];

  private constructor(
    readonly topology: Topology,
    readonly revision: number,
    /** By name. */
    readonly collections: ReadonlyMap<string, CollectionSpec>,
    /** By id. */
    readonly keys: ReadonlyMap<string, KeyRecord>,
    readonly slots = new SlotMap(topology),
  ) {
    this.shardIds = topology.shards.map((shard) => shard.id).sort((a, b) => a - b);
  }

  watchRequest(waitMs: number): WatchRequest {
    const { clusterId, revision } = this.topology;
    return { clusterId, topologyRevision: revision, catalogRevision: this.revision, waitMs };
  }

  /** Answers may come in any order, so one that is older than this copy changes nothing. */
  after(request: WatchRequest, { topology, catalog }: WatchResponse): Catalog {
    const { clusterId } = this.topology;
    if ((topology?.clusterId ?? request.clusterId) === clusterId) {
      return this.withTopology(topology).withUpdate(catalog);
    }
    // Another cluster answers at the same addresses. Only an answer to the present one's id can prove that.
    if (topology === undefined || request.clusterId !== clusterId) return this;
    return new Catalog(topology, 0, new Map(), new Map()).withUpdate(catalog);
  }

  /** What a shard has said. A transfer is taken only along with the shard that it names. */
  corrected({ topology, transfers }: GetSlotsResponse): Catalog {
    const next = this.withTopology(topology);
    const slots = next.slots.withTransfers(transfers.filter(({ shard }) => next.shardIds.includes(shard)));
    return slots === next.slots
      ? next
      : new Catalog(next.topology, this.revision, this.collections, this.keys, slots);
  }

  private withTopology(topology: Topology | undefined): Catalog {
    if (topology === undefined || topology.revision <= this.topology.revision) return this;
    return new Catalog(topology, this.revision, this.collections, this.keys, this.slots.withBase(topology));
  }

  private withUpdate(update: CatalogUpdate | undefined): Catalog {
    if (update === undefined || update.revision <= this.revision || update.baseRevision > this.revision)
      return this;
    const live = new Set(update.liveIds);
    const visible = update.changed.filter((spec) => !spec.hidden);
    const specs = [...this.collections.values(), ...visible].filter((spec) => live.has(spec.id));
    const collections = new Map(specs.map((spec) => [spec.name, spec]));
    const keys = new Map(keysAfter(this.keys.values(), update.keys).map((key) => [key.id, key]));
    return new Catalog(this.topology, update.revision, collections, keys, this.slots);
  }
}
