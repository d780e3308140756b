/** Asking a shard about this many collections a second is no load on it, or on the coordinator. */
const IDLE_PER_REVIEW = 100;

/** Chooses the collections that a review measures: all with work in sight, and the others by turns. */
export class ReviewRota {
  private lastIdle = 0;

  /** @param ids In rising order. */
  next(ids: readonly number[], isBusy: (id: number) => boolean): number[] {
    const idle = ids.filter((id) => !isBusy(id));
    const start = Math.max(
      idle.findIndex((id) => id > this.lastIdle),
      0,
    );
    const turn = [...idle.slice(start), ...idle.slice(0, start)].slice(0, IDLE_PER_REVIEW);
    this.lastIdle = turn.at(-1) ?? 0;
    return [...ids.filter(isBusy), ...turn];
  }
}
