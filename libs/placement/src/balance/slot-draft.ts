import { SLOT_COUNT } from '../slots';
import type { Holders, Margin } from './even-out';
import { type SlotInput, STOP_TOLERANCE } from './model';
import { loadScale, SLOT_BASE_BYTES, sizeScale } from './slot-scale';

const { abs, max, min, sign: signOf, sqrt } = Math;

/**
 * The slots and shards that one plan may look at after its first transfer, which is a few tenths of a second. The
 * coordinator must not stall for longer, and the next plan goes on from there.
 */
const MOST_LOOKS = 1_000_000;

type Measure = 'size' | 'load';

export interface Owner {
  id: number;
  isRetiring: boolean;
  slots: Set<number>;
  /** What it holds beyond its share; negative if it holds less. */
  surplus: Record<Measure, number>;
  /** The number of the last transfer that it took part in. */
  changedAt: number;
  /** When it last found no partner, and at what margin. Only those that have changed since need be tried again. */
  stuck: Partial<Record<Measure, { at: number; margin: number }>>;
}

/** With a negative sign, the highest. */
function lowest(owners: readonly Owner[], measure: Measure, sign = 1): Owner {
  return owners.reduce((a, b) => (sign * (b.surplus[measure] - a.surplus[measure]) < 0 ? b : a));
}

/** A draft of who should own each slot. Only its end is compared with its start, so no slot moves twice. */
export class SlotDraft implements Holders<Owner> {
  /** Those that are not retiring. There must be one. */
  readonly all: Owner[];
  readonly retiring: Owner[];
  readonly owners: Owner[];
  readonly movedForLoad = new Set<number>();
  private readonly weights: Record<Measure, Float64Array>;
  private transfers = 0;
  private looks = 0;

  constructor({ slotOwners, shards, slotBytes, slotQueriesPerSecond }: SlotInput) {
    const bySlot = (valueOf: (slot: number) => number): number[] =>
      Array.from({ length: SLOT_COUNT }, (_, slot) => valueOf(slot));
    const count = shards.filter(({ retiring }) => retiring !== true).length;
    const size = sizeScale(
      bySlot((slot) => SLOT_BASE_BYTES + (slotBytes[slot] ?? 0)),
      count,
    );
    const load = loadScale(
      bySlot((slot) => slotQueriesPerSecond[slot] ?? 0),
      count,
    );
    this.weights = { size: size.weights, load: load.weights };

    const owners = shards
      .toSorted((a, b) => a.id - b.id)
      .map(({ id, retiring = false }): Owner => {
        return {
          id,
          isRetiring: retiring,
          slots: new Set(),
          changedAt: 0,
          stuck: {},
          surplus: { size: -size.share, load: -load.share },
        };
      });
    this.all = owners.filter(({ isRetiring }) => !isRetiring);
    this.retiring = owners.filter(({ isRetiring }) => isRetiring);

    const byId = new Map(owners.map((owner) => [owner.id, owner]));
    this.owners = Array.from({ length: SLOT_COUNT }, (_, slot) => {
      const owner = byId.get(slotOwners[slot]!);
      if (owner === undefined) throw new RangeError(`the owner of slot ${slot} is not among the shards`);
      owner.slots.add(slot);
      this.count(slot, owner, 1);
      return owner;
    });
  }

  /** Deals all its slots out in runs, each to the shard that has least. */
  empty(from: Owner): void {
    while (from.slots.size > 0) {
      const to = lowest(this.all, 'size');
      this.transfer(this.inRuns(from, to), to, 'size', max(-to.surplus.size, STOP_TOLERANCE), () => true);
    }
  }

  distance({ surplus }: Owner): number {
    return max(abs(surplus.size), abs(surplus.load));
  }

  improve(owner: Owner, { tolerance, ofShare }: Margin): boolean {
    if (this.transfers === 0) this.looks = 0;
    if (this.looks > MOST_LOOKS) return false;
    const { size, load } = owner.surplus;
    const measures: Measure[] = abs(load) > abs(size) ? ['load', 'size'] : ['size', 'load'];
    return measures.some(
      (measure) => abs(owner.surplus[measure]) > tolerance && this.trade(owner, measure, ofShare),
    );
  }

  /** One transfer with the shard that errs furthest the other way, or failing that with the next. */
  private trade(owner: Owner, measure: Measure, margin: number): boolean {
    const sign = signOf(owner.surplus[measure]);
    const need = (other: Owner): number => -sign * other.surplus[measure];
    const own = -need(owner);
    const tradeWith = (partner: Owner): boolean => {
      const [from, to] = sign > 0 ? [owner, partner] : [partner, owner];
      const helps = (slot: number): boolean => this.helps(slot, from, to, measure, margin);
      this.looks += from.slots.size;
      let offered = 0;
      for (const slot of from.slots) if (helps(slot)) offered += this.weights[measure][slot]!;
      // Otherwise a shard with one huge tenant would give away all its empty slots, for nothing.
      if (offered < margin / 2) return false;
      const slots = this.inRuns(from, to);
      if (measure === 'load') slots.sort((a, b) => this.heat(b) - this.heat(a));
      // A partner that is nearly even still trades a run of some length, or a new shard would get scraps from all.
      this.transfer(slots, to, measure, min(own, max(need(partner), STOP_TOLERANCE)), helps);
      return true;
    };
    this.looks += this.all.length;
    const stuck = owner.stuck[measure];
    const since = stuck?.margin === margin && owner.changedAt <= stuck.at ? stuck.at : -1;
    const partners = this.all.filter((other) => other.changedAt > since && own + need(other) > margin);
    if (partners.length === 0) return false;
    // The first nearly always serves, which spares the sort.
    if (tradeWith(lowest(partners, measure, sign))) return true;
    if (partners.sort((a, b) => need(b) - need(a)).some(tradeWith)) return true;
    owner.stuck[measure] = { at: this.transfers, margin };
    return false;
  }

  /** Whether moving it narrows the gap in this measure, and in the two together. */
  private helps(slot: number, from: Owner, to: Owner, measure: Measure, margin: number): boolean {
    const size = this.weights.size[slot]!;
    const load = this.weights.load[slot]!;
    const sizeLeft = from.surplus.size - to.surplus.size - size;
    const loadLeft = from.surplus.load - to.surplus.load - load;
    if (measure === 'size' ? sizeLeft <= margin : load === 0 || loadLeft <= margin) return false;
    return size * sizeLeft + load * loadLeft > margin * sqrt(size * size + load * load);
  }

  private heat(slot: number): number {
    return this.weights.load[slot]! / this.weights.size[slot]!;
  }

  /** Moves the first slot that it may, and more while that comes nearer to the amount. */
  private transfer(
    slots: readonly number[],
    to: Owner,
    measure: Measure,
    amount: number,
    may: (slot: number) => boolean,
  ): void {
    this.transfers++;
    let moved = 0;
    for (const slot of slots) {
      if (!may(slot)) continue;
      const weight = this.weights[measure][slot]!;
      if (moved > 0 && moved + weight / 2 > amount) return;
      moved += weight;
      const from = this.owners[slot]!;
      from.changedAt = to.changedAt = this.transfers;
      from.slots.delete(slot);
      this.count(slot, from, -1);
      this.owners[slot] = to;
      to.slots.add(slot);
      this.count(slot, to, 1);
      if (measure === 'load') this.movedForLoad.add(slot);
    }
  }

  private count(slot: number, { surplus }: Owner, sign: 1 | -1): void {
    surplus.size += sign * this.weights.size[slot]!;
    surplus.load += sign * this.weights.load[slot]!;
  }

  /** The slots of `from` in the order that leaves fewest runs: from where they touch `to`, then the shortest runs. */
  private inRuns(from: Owner, to: Owner): number[] {
    const runs: number[][] = [];
    for (const slot of Uint16Array.from(from.slots).sort()) {
      if (this.owners[slot - 1] === from) runs.at(-1)!.push(slot);
      else runs.push([slot]);
    }
    return runs
      .map((run) => {
        const touchesAtStart = this.owners[run[0]! - 1] === to;
        const touches = touchesAtStart || this.owners[run.at(-1)! + 1] === to;
        return { slots: touchesAtStart ? run : run.reverse(), touches };
      })
      .sort((a, b) => Number(b.touches) - Number(a.touches) || a.slots.length - b.slots.length)
      .flatMap(({ slots }) => slots);
  }
}
