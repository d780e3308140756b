import { slotOf } from '@nearcast/placement';
import type { Call } from '@nearcast/platform';
import {
  AuditService,
  type CollectionSpec,
  type Inspected,
  type InspectRequest,
  type Mismatch,
} from '@nearcast/proto/internal';
import type { Term } from '../leader/term';

/** Enough to show the pattern of a fault. */
const MOST_FINDINGS = 100;
const CONFIRMATIONS = 2;

/** What is wrong with a shard's copy of a record, if anything is. Version 0 stands for "absent". */
export function faultOf(record: Inspected, copy: Inspected, shard: number): string | undefined {
  if (!record.isHome) return undefined;
  if (!record.owners.includes(shard))
    return copy.version === 0 ? undefined : 'has a copy that should not exist';
  if (copy.version === 0) return 'has no copy';
  if (copy.version !== record.version)
    return `has version ${record.version}, but its copy has ${copy.version}`;
  return copy.checksum === record.checksum ? undefined : 'has a copy with other contents';
}

/** Checks, in both directions and while writes go on, that a collection's copies are those its records call for. */
export class CopyCheck {
  private readonly found = new Map<string, Mismatch>();

  constructor(
    private readonly term: Term,
    private readonly spec: CollectionSpec,
    private readonly call: Call,
  ) {}

  async run(): Promise<Mismatch[]> {
    await this.term.onEveryShard(async (shard) => {
      for await (const records of this.pages(shard, false)) {
        for (const owner of new Set(records.flatMap((record) => record.owners))) {
          const owned = records.filter((record) => record.owners.includes(owner));
          await this.compare(
            shard,
            owned,
            owner,
            await this.inspect(owner, { copies: true, ids: idsOf(owned) }),
          );
        }
      }
      for await (const copies of this.pages(shard, true)) {
        const homes = copies.map(({ id }) => this.possibleHomesOf(id));
        for (const home of new Set(homes.flat())) {
          const from = copies.filter((_, i) => homes[i]!.includes(home));
          await this.compare(home, await this.inspect(home, { ids: idsOf(from) }), shard, from);
        }
      }
    });
    return [...this.found.values()];
  }

  /** Each shard says itself whether it is the home. A point that has none for the moment goes unchecked. */
  private possibleHomesOf(id: string): number[] {
    const { topology, slotMove } = this.term.state;
    const owner = topology.slotOwners[slotOf(this.spec.name, id)]!;
    return owner === slotMove?.from ? [owner, slotMove.transfer.shard] : [owner];
  }

  private async compare(
    home: number,
    records: Inspected[],
    shard: number,
    copies: Inspected[],
  ): Promise<void> {
    for (const [i, record] of records.entries()) {
      const key = `${shard}:${record.id}`;
      if (this.found.size >= MOST_FINDINGS || faultOf(record, copies[i]!, shard) === undefined) continue;
      const fault = await this.confirm(home, shard, record.id);
      if (fault === undefined) continue;
      const detail = `point ${JSON.stringify(record.id)} of shard ${home} ${fault}; upsert it again`;
      const place = { shard, nodeId: '', collection: this.spec.name, buckets: [] };
      this.found.set(key, { kind: 'copy', ...place, detail, rebuilding: false });
    }
  }

  /** A difference counts only if the record is at rest, and the same, before and after its copy is read. */
  private async confirm(home: number, shard: number, id: string): Promise<string | undefined> {
    const read = async (from: number, copies: boolean): Promise<Inspected> =>
      (await this.inspect(from, { copies, ids: [id] }))[0]!;
    const record = await read(home, false);
    let fault: string | undefined;
    for (let round = 0; round < CONFIRMATIONS; round++) {
      fault = faultOf(record, await read(shard, true), shard);
      const again = await read(home, false);
      const isSame =
        again.isHome && again.version === record.version && again.owners.join() === record.owners.join();
      if (fault === undefined || record.inFlight || again.inFlight || !isSame) return undefined;
    }
    return fault;
  }

  private async *pages(shard: number, copies: boolean): AsyncIterable<Inspected[]> {
    let page = await this.inspect(shard, { copies });
    for (; page.length > 0; page = await this.inspect(shard, { copies, after: page.at(-1)!.id })) yield page;
  }

  private async inspect(shard: number, choice: Partial<InspectRequest>): Promise<Inspected[]> {
    const request = {
      target: this.term.target(this.spec, shard),
      copies: false,
      ids: [],
      after: '',
      ...choice,
    };
    const route = { service: AuditService, shard, to: 'leader', lane: 'query' } as const;
    return (await this.term.ask(route, (api) => api.inspect(request, this.call))).points;
  }
}

function idsOf(points: readonly Inspected[]): string[] {
  return points.map((point) => point.id);
}
