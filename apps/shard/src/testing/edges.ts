import { Call } from '@nearcast/platform';
import { decodeStruct, encodeStruct } from '@nearcast/proto';
import type { EdgeWrite, WriteRequest } from '@nearcast/proto/internal';
import type { Random } from '@nearcast/raft/simulation';
import type { ShardMachine } from '../replica/shard-machine';
import { COLLECTION } from '../simulation/collection';
import { BEFORE_EDGES } from '../state/edge-table';
import { RECORDS } from '../state/layout';
import { Recount } from '../state/recount';
import { emptyTally } from '../state/tally';
import { point } from './bench';

export type Operation = NonNullable<WriteRequest['operation']>;

export function edge(from: string, to: string, note = '', label = 'L'): EdgeWrite {
  return { from, label, to, properties: encodeStruct({ note }), toBirth: 0, position: 0 };
}

export const putting = (...ids: string[]): Operation => ({
  case: 'upsert',
  value: { points: ids.map((id) => point(id, 0)) },
});
export const deleting = (...ids: string[]): Operation => ({ case: 'delete', value: { ids } });
export const adding = (...edges: EdgeWrite[]): Operation => ({ case: 'addEdges', value: { edges } });

export function lineOf({ from, label, to, properties }: Omit<EdgeWrite, 'toBirth' | 'position'>): string {
  return `${from} ${label} ${to} ${decodeStruct(properties!).note as string}`;
}

/** Whether or not their ends exist. */
export async function edgeRows(machine: ShardMachine, tenant: string) {
  const collection = COLLECTION;
  const part = tenant === '' ? RECORDS : (await machine.view.tenants.get({ collection, tenant })).part;
  const rows = [];
  for await (const page of machine.edges({ collection, part }).pages(BEFORE_EDGES, { rows: 4096 }))
    rows.push(...page);
  return rows;
}

export async function expectTrueTotals({ state, view, shard }: ShardMachine) {
  const kept = view.tallies.get(COLLECTION) ?? emptyTally();
  const rows = { reader: state.store, layout: view.layout, shard };
  expect(await new Recount(rows, view.specs.get(COLLECTION)!, new Call()).run(kept)).toEqual(kept);
}

/** One tenant's graph, which knows nothing of births. It makes up writes, and takes them as done. */
export class GraphModel {
  private readonly expiries = new Map<string, number>();
  private edges: EdgeWrite[] = [];
  private nowMs = 0;
  private notes = 0;

  constructor(
    private readonly random: Random,
    readonly ids: readonly string[],
  ) {}

  get lines(): string[] {
    return this.edges.map(lineOf).sort();
  }

  pass(ms: number) {
    this.nowMs += ms;
    for (const [id, expiresAtMs] of this.expiries) if (expiresAtMs <= this.nowMs) this.end(id);
  }

  write(): Operation {
    const { random, expiries } = this;
    const some = <T>(most: number, make: () => T) => Array.from({ length: random.integer(1, most) }, make);
    const anyId = () => random.pick(this.ids);
    const living = [...expiries.keys()];
    const kind = living.length < 2 ? 'upsert' : random.pick(['upsert', 'add', 'add', 'remove', 'delete']);
    if (kind === 'upsert') {
      const points = some(6, () => ({ ...point(anyId(), 0), ttlSeconds: random.pick([0, 0, 0, 3]) }));
      for (const { id, ttlSeconds } of points)
        expiries.set(id, ttlSeconds === 0 ? Infinity : this.nowMs + 1000 * ttlSeconds);
      return { case: 'upsert', value: { points } };
    }
    if (kind === 'delete') {
      const ids = some(2, anyId);
      for (const id of ids) this.end(id);
      return deleting(...ids);
    }
    const edges = some(12, () =>
      edge(random.pick(living), random.pick(living), String(this.notes++), random.pick(['L', 'M'])),
    );
    for (const one of edges) {
      this.edges = this.edges.filter(
        ({ from, label, to }) => from !== one.from || label !== one.label || to !== one.to,
      );
      if (kind === 'add') this.edges.push(one);
    }
    return { case: kind === 'add' ? 'addEdges' : 'removeEdges', value: { edges } };
  }

  private end(id: string) {
    this.expiries.delete(id);
    this.edges = this.edges.filter(({ from, to }) => from !== id && to !== id);
  }
}
