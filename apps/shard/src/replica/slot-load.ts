import { slotOf } from '@nearcast/placement';
import type { Call } from '@nearcast/platform';
import type { GetSlotLoadRequest, GetSlotLoadResponse, SlotFigure } from '@nearcast/proto/internal';
import type { NodeClock } from '../state/clock';
import { SPREAD } from '../state/layout';
import { tenantsAfter } from '../state/tenants';
import type { Claim } from './ownership';
import type { Replica } from './replica';
import type { ShardMachine } from './shard-machine';

class Window {
  queries = 0;
  readonly bySlot = new Map<number, number>();
  /** Once it has ended. */
  seconds = Infinity;

  constructor(readonly startMs: number) {}
}

/** Counts the reads and writes that one replica answers, in windows that its reader ends. */
export class QueryCounter {
  private present: Window;
  private last = new Window(0);

  constructor(private readonly clock: NodeClock) {
    this.present = new Window(clock.monotonicMs());
  }

  /** A call on several slots is shared among them. */
  count(claim: Claim, queries = 1): void {
    const { bySlot } = this.present;
    this.present.queries += queries;
    if (claim === undefined || 'digest' in claim) return;
    for (const slot of claim.slots) bySlot.set(slot, (bySlot.get(slot) ?? 0) + queries / claim.slots.length);
  }

  lastWindow(leastMs: number): Readonly<Window> {
    const nowMs = this.clock.monotonicMs();
    const ageMs = nowMs - this.present.startMs;
    if (ageMs > leastMs) {
      this.last = Object.assign(this.present, { seconds: ageMs / 1000 });
      this.present = new Window(nowMs);
    }
    return this.last;
  }
}

export async function getSlotLoad(
  replica: Replica,
  request: GetSlotLoadRequest,
  call: Call,
): Promise<GetSlotLoadResponse> {
  const { machine } = replica;
  await replica.catchUp({});
  const { queries, bySlot, seconds } = replica.queries.lastWindow(request.windowMs);
  const rates = Array.from(bySlot, ([slot, count]) => ({ slot, value: count / seconds }));
  const tallies = [...machine.view.tallies.values()];
  return {
    recordBytes: tallies.reduce((sum, { records, tenantBytes }) => sum + records.bytes + tenantBytes, 0),
    copyBytes: tallies.reduce((sum, { guests }) => sum + guests.bytes, 0),
    queriesPerSecond: queries / seconds,
    keyedQueriesPerSecond: rates.reduce((sum, { value }) => sum + value, 0),
    slotQueriesPerSecond: request.queriesBySlot ? rates : [],
    slotBytes: request.bytesBySlot ? await machine.consistently(() => bytesBySlot(machine, call)) : [],
  };
}

async function bytesBySlot({ view, state }: ShardMachine, call: Call): Promise<SlotFigure[]> {
  const { owned } = view.slots;
  const ofTenants = new Map<number, number>();
  let spreadBytes = 0;
  for (const [collection, { name }] of view.specs) {
    const tally = view.tallies.get(collection);
    spreadBytes += tally?.records.bytes ?? 0;
    if ((tally?.tenants ?? 0) === 0) continue;
    for await (const { tenant, record } of tenantsAfter(state.store, view.layout, {
      collection,
      tenant: SPREAD,
    })) {
      call.throwIfDone();
      const slot = slotOf(name, tenant);
      ofTenants.set(slot, (ofTenants.get(slot) ?? 0) + record.totals.bytes);
    }
  }
  const evenShare = spreadBytes / owned.size;
  return Array.from(owned, (slot) => ({ slot, value: evenShare + (ofTenants.get(slot) ?? 0) }));
}
