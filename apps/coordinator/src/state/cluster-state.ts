import { epochsOf, keysSince, type Keyspace, type ReplicaState, type Transaction } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import {
  CatalogHead,
  type CatalogUpdate,
  CollectionRecord,
  KeyRecord,
  PurgeRecord,
  RestoreRecord,
  SlotMove,
  Topology,
} from '@nearcast/proto/internal';
import { type BackupLedger, loadBackupLedger } from '../backups/backup-state';

export const STATE_VERSION = 1;

/** Everything that the coordinators decide, except the cell maps, which stay on disk. Never changed in place. */
export interface ClusterState {
  readonly topology: Topology;
  readonly catalogRevision: number;
  readonly slotMove: SlotMove | undefined;
  readonly collections: ReadonlyMap<number, CollectionRecord>;
  /** By the revision that added them. */
  readonly keys: ReadonlyMap<number, KeyRecord>;
  readonly purge: PurgeRecord;
  readonly backups: BackupLedger;
  /** By id, and in its order. */
  readonly restores: ReadonlyMap<number, RestoreRecord>;
}

export async function loadClusterState(
  { store, rows }: ReplicaState,
  clusterId: string,
): Promise<ClusterState> {
  const [topology, head, purge] = await store.getMany(
    ['topology', 'head', 'purge'].map((name) => rows.key(name)),
  );
  const slotMove = await store.get(rows.key('slot-move'));
  return {
    slotMove: slotMove && SlotMove.decode(slotMove),
    topology: { ...Topology.decode(topology ?? NO_BYTES), clusterId },
    catalogRevision: CatalogHead.decode(head ?? NO_BYTES).revision,
    collections: await rows.within('collection').loadAll(store, CollectionRecord),
    keys: await rows.within('key').loadAll(store, KeyRecord),
    purge: PurgeRecord.decode(purge ?? NO_BYTES),
    backups: await loadBackupLedger({ store, rows }),
    restores: await rows.within('restore').loadAll(store, RestoreRecord),
  };
}

export function findCollection(state: ClusterState, name: string): CollectionRecord | undefined {
  for (const record of state.collections.values()) {
    if (record.spec.name === name && !record.spec.hidden) return record;
  }
  return undefined;
}

export function catalogSince(state: ClusterState, baseRevision: number): CatalogUpdate {
  const specs = [...state.collections.values()].map((record) => record.spec);
  return {
    baseRevision,
    revision: state.catalogRevision,
    changed: specs.filter((spec) => spec.revision > baseRevision),
    liveIds: specs.map((spec) => spec.id),
    keys: keysSince(state.keys.values(), baseRevision),
  };
}

export function cellMapKey(rows: Keyspace, collection: number, epoch: number): Buffer {
  return rows.key('map', collection, epoch);
}

/** Makes one log entry's changes, to the transaction and to the state alike. Its index is their revision. */
export class Editor {
  constructor(
    public state: ClusterState,
    readonly transaction: Transaction,
    readonly rows: Keyspace,
    readonly revision: number,
  ) {}

  setTopology(change: Partial<Topology>): void {
    const topology = { ...this.state.topology, ...change, revision: this.revision };
    this.transaction.put(this.rows.key('topology'), Topology.encode(topology));
    this.state = { ...this.state, topology };
  }

  setPurge(change: Partial<PurgeRecord>): void {
    const purge = { ...this.state.purge, ...change };
    this.transaction.put(this.rows.key('purge'), PurgeRecord.encode(purge));
    this.state = { ...this.state, purge };
  }

  putCollection(changed: CollectionRecord): CollectionRecord {
    this.changeCollections([changed], []);
    return this.state.collections.get(changed.spec.id)!;
  }

  /** A dropped collection's cell maps go with it. */
  changeCollections(changed: readonly CollectionRecord[], dropped: readonly CollectionRecord[]): void {
    const { transaction, rows, revision } = this;
    const collections = new Map(this.state.collections);
    for (const { spec, ...rest } of changed) {
      const record = { ...rest, spec: { ...spec, revision, moving: rest.step !== undefined } };
      transaction.put(rows.key('collection', spec.id), CollectionRecord.encode(record));
      collections.set(spec.id, record);
    }
    for (const { spec } of dropped) {
      for (const epoch of epochsOf(spec)) transaction.delete(cellMapKey(rows, spec.id, epoch));
      transaction.delete(rows.key('collection', spec.id));
      collections.delete(spec.id);
    }
    transaction.put(rows.key('head'), CatalogHead.encode({ revision }));
    this.state = { ...this.state, collections, catalogRevision: revision };
  }
}
