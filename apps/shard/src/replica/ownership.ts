import { slotOf, type SlotSet } from '@nearcast/placement';
import { Status, StatusError } from '@nearcast/platform';
import type { CollectionSpec, Target } from '@nearcast/proto/internal';
import { HOME_EPOCH } from '../rules/placements';
import { SPREAD } from '../state/layout';
import type { Slots } from '../state/slots';

/** What a call needs the shard to own: the slots of some keys, or exactly the set that has a digest. */
export type Claim = { slots: readonly number[] } | { digest: number } | undefined;

export interface Claimant {
  target: Target;
  /** Set for a vector search. */
  epoch?: number;
  /** Set if it is about these records alone. */
  homeIds?: readonly string[];
}

/** Copies stay with their cells when slots move, so a search by cells claims nothing. */
export function claimOf({ target, epoch, homeIds }: Claimant, spec: CollectionSpec): Claim {
  const keys = target.tenant === SPREAD ? homeIds : [target.tenant];
  if (keys !== undefined) return { slots: keys.map((key) => slotOf(spec.name, key)) };
  const digest = target.slotsDigest;
  return digest === undefined || (epoch ?? HOME_EPOCH) !== HOME_EPOCH ? undefined : { digest };
}

export function slotsMoved(): StatusError {
  return new StatusError(Status.FAILED_PRECONDITION, 'slots are moving between shards', { reason: 'moved' });
}

/**
 * Tells a read whether the shard had what it claims from start to end. A batch that moves slots changes rows, view
 * and indexes one after another, so it is announced before the first and after the last.
 */
export class Ownership {
  /** Odd while such a batch is being written. A read notes it when it begins. */
  moment = 0;
  /** When each slot was last lost. */
  private readonly lostAt = new Map<number, number>();

  constructor(private readonly current: () => Slots) {}

  async shift(next: Slots, work: () => Promise<void>): Promise<void> {
    this.moment++;
    for (const slot of this.current().owned.minus(next.owned)) this.lostAt.set(slot, this.moment + 1);
    try {
      await work();
    } finally {
      this.moment++;
    }
  }

  holds(claim: Claim, since = this.moment): boolean {
    if (claim === undefined) return true;
    const slots = this.current();
    if ('digest' in claim) return since === this.moment && since % 2 === 0 && slots.matches(claim.digest);
    return claim.slots.every((slot) => slots.owned.has(slot) && (this.lostAt.get(slot) ?? 0) <= since);
  }

  expect(claim: Claim, since?: number): void {
    if (!this.holds(claim, since)) throw slotsMoved();
  }
}

export function touches(claim: Claim, slots: SlotSet): boolean {
  if (claim === undefined || slots.isEmpty) return false;
  return 'digest' in claim || claim.slots.some((slot) => slots.has(slot));
}
