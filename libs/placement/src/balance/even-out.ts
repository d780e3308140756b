import { START_TOLERANCE, STOP_TOLERANCE } from './model';

/** What it takes for a move to be made. */
export interface Margin {
  /** The distance from its share beyond which a holder is worked on. */
  tolerance: number;
  /** By how much the gap between the two ends must exceed what moves: as a part of a share, and of what moves. */
  ofShare: number;
  ofMoved: number;
}

/**
 * One that cannot reach its share, because its parts are too coarse, is outside the tolerances for ever.
 * The gap between the other margins is what keeps noise from moving it.
 */
const STARTING: Margin = { tolerance: START_TOLERANCE, ofShare: 0.06, ofMoved: 0.5 };
const CONTINUING: Margin = { tolerance: STOP_TOLERANCE, ofShare: 0.01, ofMoved: 0.25 };

/** When this part of the holders is being evened the rest join them, so that none is left on the verge of starting. */
const WIDESPREAD = 0.1;

/** Nodes that hold replicas, or shards that hold slots. */
export interface Holders<Holder> {
  all: readonly Holder[];
  /** How far it is from its share, as a part of that. */
  distance(holder: Holder): number;
  /**
   * Makes one move to or from it, if there is any that beats the margin. Every move must lower the sum of all squared
   * distances, which is why evening ends, and why no later plan undoes it.
   */
  improve(holder: Holder, margin: Margin): boolean;
}

/**
 * Brings those that are beyond the start tolerance within the stop tolerance, or as near as they can come.
 * Others give and take, but while those are few nothing is moved for the others' sake. Returns those that were worked on.
 */
export function evenOut<Holder>(holders: Holders<Holder>, alreadyEvening: Iterable<Holder>): Holder[] {
  const evening = new Set(alreadyEvening);
  const marginOf = (holder: Holder): Margin => (evening.has(holder) ? CONTINUING : STARTING);
  const isOff = (holder: Holder): boolean => holders.distance(holder) > marginOf(holder).tolerance;

  for (let hasMoved = true; hasMoved;) {
    hasMoved = false;
    if (evening.size >= WIDESPREAD * holders.all.length)
      for (const holder of holders.all) evening.add(holder);
    const worstFirst = holders.all.filter(isOff).sort((a, b) => holders.distance(b) - holders.distance(a));
    for (const holder of worstFirst) {
      if (!isOff(holder) || !holders.improve(holder, marginOf(holder))) continue;
      evening.add(holder);
      hasMoved = true;
    }
  }
  return holders.all.filter((holder) => evening.has(holder));
}
