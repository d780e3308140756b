import type { SlotSet } from '@nearcast/placement';
import { floatsOf, NO_BYTES } from '@nearcast/proto';
import { StoredPoint } from '@nearcast/proto/internal';
import type { SimulatedDisk } from '@nearcast/raft/simulation';
import { decodeKey } from '@nearcast/store';
import type { ShardMachine } from '../replica/shard-machine';
import { COPIES, spreadPart } from '../state/layout';
import { hasCopyOn, type PointTable } from '../state/point-table';
import { COLLECTION } from './collection';

/** What must be the same in a record, its copies and their indexes. */
export interface Content {
  version: number;
  value: number;
  /** In hex. */
  payload: string;
}

/** The spread tenant's points as they are on a replica's disk between two applies. */
export interface Image {
  logIndex: number;
  readEpochs: readonly number[];
  owned: SlotSet;
  isInTransit: boolean;
  /** Changes with each step of a slot move. */
  slotStep: string;
  records: Map<string, Content>;
  /** All that a search of the shard should find. */
  copies: Map<string, Content>;
}

export function contentOf(point: { version: number; vector: Float32Array; payload?: Uint8Array }): Content {
  const payload = Buffer.from(point.payload ?? NO_BYTES).toString('hex');
  return { version: point.version, value: point.vector[0]!, payload };
}

export function show(content: Content | undefined): string {
  return content ? `version ${content.version} of [${content.value}] with "${content.payload}"` : 'nothing';
}

/** Looks at the disk without going through the store, so it takes no virtual time. */
export function imageOf({ view, state, shard, appliedIndex }: ShardMachine, disk: SimulatedDisk): Image {
  const read = (table: PointTable): { id: string; stored: StoredPoint; content: Content }[] => {
    const vectors = disk.table.within(table.vectors.range());
    return disk.table.within(table.points.range()).map(({ key, value }, i) => {
      const stored = StoredPoint.decode(value);
      const content = contentOf({ ...stored, vector: floatsOf(vectors[i]!.value) });
      return { id: decodeKey(key.subarray(table.points.prefix.length))[0] as string, stored, content };
    });
  };
  const records = read(view.layout.table(state.store, spreadPart(COLLECTION)));
  const ownCopies = records.filter(({ stored }) => hasCopyOn(stored, shard));
  const copies = [...ownCopies, ...read(view.layout.table(state.store, spreadPart(COLLECTION, COPIES)))];
  const { owned, isInTransit, departure, state: slotState } = view.slots;
  return {
    logIndex: appliedIndex,
    owned,
    isInTransit,
    slotStep: [departure?.isCopied, owned.size, isInTransit, slotState.arrivals.length].join(),
    readEpochs: view.specs.get(COLLECTION)?.readEpochs ?? [],
    records: new Map(records.map(({ id, content }) => [id, content])),
    copies: new Map(copies.map(({ id, content }) => [id, content])),
  };
}
