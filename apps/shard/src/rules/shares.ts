/**
 * The kept results of requests. A home keeps one row for its part of a request, not one a slot, which would double
 * the cost of a batch. The row is copied to wherever one of its slots goes, and merged with what is there. So the
 * owner of a slot has every share that names it, and no two shares of a request name the same.
 */
import type { SlotSet } from '@nearcast/placement';
import {
  RequestRecord,
  type RequestShare,
  type WriteRefusal,
  type WriteResponse,
} from '@nearcast/proto/internal';
import { setOf } from '../state/slots';
import type { Batch } from './batch';

export type Result = NonNullable<RequestShare['outcome']>;

export function keepResult(batch: Batch, key: Buffer, shares: RequestShare[], isNew: boolean): void {
  const { head, layout, transaction } = batch;
  transaction.put(key, RequestRecord.encode({ shares }));
  if (!isNew) return;
  const age = layout.requestAges.key(head.timeMs, batch.logIndex, batch.newResults++);
  transaction.put(age, key.subarray(layout.requests.prefix.length));
}

export function isOfRequest(share: RequestShare, fingerprint: Uint8Array): boolean {
  return Buffer.compare(share.fingerprint, fingerprint) === 0;
}

/** Whether a share of a request on the spread tenant says anything of these slots. */
export function concerns(share: RequestShare, slots: SlotSet): boolean {
  return !slots.isEmpty && (share.finished !== undefined || share.slots.some((slot) => slots.has(slot)));
}

/** Only a deletion in steps changes its share, and only ever adds to it. */
export function mergeShares(kept: readonly RequestShare[], newer: readonly RequestShare[]): RequestShare[] {
  const shares = [...kept];
  for (const share of newer) {
    const at = shares.findIndex(
      (old) => isOfRequest(old, share.fingerprint) && old.slots[0] === share.slots[0],
    );
    const old = shares[at];
    if (old === undefined) shares.push(share);
    else if (share.finished === undefined) shares[at] = share;
    else {
      const outcome = { case: 'deletedSoFar', value: Math.max(deletedBy(old), deletedBy(share)) } as const;
      shares[at] = { ...share, outcome, finished: setOf(old.finished).union(setOf(share.finished)) };
    }
  }
  return shares;
}

export function deletedBy({ outcome }: RequestShare): number {
  if (outcome?.case === 'done') return outcome.value.deleted;
  return outcome?.case === 'deletedSoFar' ? outcome.value : 0;
}

/** What shares say of some points. */
export interface Recollection {
  /** Where no share has a point's slot, `isKnown` is false and its version means nothing. */
  response: WriteResponse;
  isKnown: boolean[];
  /** `isHere` is whether the point at fault is among them. */
  refused?: { refusal: WriteRefusal; isHere: boolean };
}

/** @param slots Of the points. Those of one slot always travel together, and in order. */
export function recall(shares: readonly RequestShare[], slots: readonly number[]): Recollection {
  const places = new Map<number, number[]>();
  for (let at = slots.length - 1; at >= 0; at--) {
    if (places.get(slots[at]!)?.push(at) === undefined) places.set(slots[at]!, [at]);
  }
  const found: Recollection = { response: { versions: [], deleted: 0 }, isKnown: slots.map(() => false) };
  for (const share of shares) {
    const { outcome } = share;
    const here = share.slots.map((slot) => places.get(slot)?.pop());
    if (here[0] !== undefined) found.response.deleted += deletedBy(share);
    if (outcome?.case === 'done' && outcome.value.receipt) found.response.receipt = outcome.value.receipt;
    here.forEach((at, nth) => {
      if (at === undefined) return;
      found.isKnown[at] = true;
      if (outcome?.case === 'done' && outcome.value.versions.length > 0)
        found.response.versions[at] = outcome.value.versions[nth]!;
    });
    if (outcome?.case !== 'refused' || found.refused?.isHere === true || here.every((at) => at === undefined))
      continue;
    const nth = here[outcome.value.nth];
    found.refused = { refusal: { ...outcome.value, nth: nth ?? 0 }, isHere: nth !== undefined };
  }
  return found;
}
