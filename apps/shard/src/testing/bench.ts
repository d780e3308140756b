import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Partition } from '@nearcast/engine';
import { SlotSet } from '@nearcast/placement';
import { ReplicaState } from '@nearcast/platform';
import { encodeStruct, type JsonObject, NO_BYTES, NO_FLOATS } from '@nearcast/proto';
import {
  type CollectionSettings,
  type DeletionStep,
  type PointWrite,
  ShardCommand,
  type WriteRequest,
} from '@nearcast/proto/internal';
import { pages, Store } from '@nearcast/store';
import type { Indexes } from '../replica/partitions';
import { ShardMachine } from '../replica/shard-machine';
import { specAt, targetOf } from '../simulation/collection';

export type Kind = NonNullable<ShardCommand['kind']>;

/** Replicas of shard 0 on one real LevelDB, fed with log entries by hand. They have no indexes. */
export class Bench {
  private groups = 0;

  private constructor(
    readonly store: Store,
    private readonly folder: string,
  ) {}

  static async open() {
    const folder = await mkdtemp(join(tmpdir(), 'nearcast-rules-'));
    return new Bench(await Store.open(folder, { format: { name: 'test', version: 1 } }), folder);
  }

  async machine(group = this.groups++) {
    const partition = { apply: () => Promise.resolve() } as unknown as Partition;
    const indexes = { partition: () => partition, drop: () => Promise.resolve() } as unknown as Indexes;
    return ShardMachine.open(0, await ReplicaState.open(this.store, group), indexes);
  }

  async close() {
    await this.store.close();
    await rm(this.folder, { recursive: true });
  }
}

/** Applies entries as one batch. */
export function feed(machine: ShardMachine, entries: (Kind | ShardCommand)[]) {
  const commands = entries.map((entry, i) => ({
    index: machine.appliedIndex + i + 1,
    data: ShardCommand.encode('case' in entry ? { timeMs: 0, kind: entry } : entry),
  }));
  return machine.apply(commands, machine.appliedIndex + entries.length);
}

/** A catalogue of collections that are placed by the given epochs. */
export function catalog(
  revision: number,
  liveIds = [1],
  epochs = [0],
  settings: Partial<CollectionSettings> = {},
  firstSlots = SlotSet.ALL,
): Kind {
  const placing = { activeEpoch: epochs[0]!, readEpochs: epochs, writeEpochs: epochs };
  const changed = liveIds
    .map((id) => specAt(revision, placing, id))
    .map((spec) => ({ ...spec, settings: { ...spec.settings, ...settings } }));
  const update = { baseRevision: 0, revision, changed, liveIds };
  return {
    case: 'configure',
    value: { address: targetOf(0).address, update, maps: [], firstSlots },
  };
}

export function point(id: string, value?: number, payload?: JsonObject, ifVersion?: number): PointWrite {
  const vector = value === undefined ? NO_FLOATS : Float32Array.of(value);
  return { id, vector, payload: payload && encodeStruct(payload), ifVersion, position: 0, sparse: [] };
}

/** Epoch 2 puts each vector on the shard that its value names. */
export function request(
  requestId: string,
  operation: WriteRequest['operation'],
  { collection = 1, tenant = '', fingerprint = NO_BYTES, step = undefined as DeletionStep | undefined } = {},
): Kind {
  const points = operation?.case === 'upsert' || operation?.case === 'update' ? operation.value.points : [];
  const shards = points.flatMap(({ vector }) => [...vector]);
  const write = { target: { ...targetOf(0), collection, tenant }, requestId, fingerprint, operation };
  return {
    case: 'write',
    value: { request: write, assignments: [{ epoch: 2, cells: shards, shards }], step },
  };
}

export function upsert(requestId: string, ...points: PointWrite[]): Kind {
  return request(requestId, { case: 'upsert', value: { points } });
}

/** The replicated rows, or those of one part of them. */
export async function rowsOf({ state }: ShardMachine, range = state.rows.range()) {
  const rows: string[] = [];
  for await (const page of pages(state.store, range, { rows: 4096 })) {
    for (const { key, value } of page) {
      rows.push(`${key.toString('hex', state.rows.prefix.length)} ${value.toString('hex')}`);
    }
  }
  return rows;
}
