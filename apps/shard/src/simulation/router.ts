import { slotOf, SlotSet } from '@nearcast/placement';
import { StatusError } from '@nearcast/platform';
import type { Target } from '@nearcast/proto/internal';
import { SPREAD } from '../state/layout';
import type { Cluster, Serve } from './cluster';
import { COLLECTION, targetOf } from './collection';

/** Every key of a simulation lies in one of the first few slots, so that slots have several rows. */
export const USED_SLOTS = 6;

const keys = new Map<string, string>();

export function slotOfKey(key: string): number {
  return slotOf(`collection ${COLLECTION}`, key);
}

/** An id or a tenant that starts with the stem. */
export function keyFor(stem: string): string {
  let key = keys.get(stem);
  for (let nth = 0; key === undefined; nth++) {
    if (slotOfKey(`${stem}.${nth}`) < USED_SLOTS) keys.set(stem, (key = `${stem}.${nth}`));
  }
  return key;
}

export function firstSlotsOf(shard: number, shardCount: number): SlotSet {
  return SlotSet.where((slot) => Math.min(slot, USED_SLOTS) % shardCount === shard);
}

/** One shard's part of a call. */
export interface Part<T> {
  shard: number;
  serve: Serve<T>;
}

/** One client's map of the slots. It is corrected only when a shard refuses a call. */
export class Router {
  private slots: SlotSet[];

  constructor(private readonly cluster: Cluster) {
    this.slots = cluster.firstSlots;
  }

  homeOf(key: string): number {
    return this.slots.findIndex((slots) => slots.has(slotOfKey(key)));
  }

  target(shard: number, tenant = SPREAD): Target {
    return { ...targetOf(shard, COLLECTION, tenant), slotsDigest: this.slots[shard]!.digest };
  }

  /** Splits a call anew until every shard accepts its part of one split. */
  async route<T>(split: () => Part<T>[], to: 'leader' | 'any' = 'leader'): Promise<T[]> {
    const { cluster } = this;
    for (;;) {
      const answers = await Promise.all(
        split().map(({ shard, serve }) =>
          cluster.insist(
            shard,
            (replica, call) => serve(replica, call).then((value) => [value], ignoreMoved),
            to,
          ),
        ),
      );
      if (answers.every((answer) => answer !== undefined)) return answers.map(([value]) => value!);
      cluster.corrections++;
      await cluster.world.timeline.sleep(cluster.world.random.between(0, cluster.world.electionMs / 4));
      cluster.histories.forEach(({ latest: { owned } }, owner) => {
        this.slots = this.slots.map((slots, shard) =>
          shard === owner ? slots.union(owned) : slots.minus(owned),
        );
      });
    }
  }

  /** For a call about one key. */
  async atHome<T>(key: string, serveAt: (shard: number) => Serve<T>, to?: 'leader' | 'any'): Promise<T> {
    const split = (): Part<T>[] => [{ shard: this.homeOf(key), serve: serveAt(this.homeOf(key)) }];
    return (await this.route(split, to))[0]!;
  }
}

export function ignoreMoved(error: unknown): undefined {
  if (!(error instanceof StatusError && error.reason === 'moved')) throw error;
}
