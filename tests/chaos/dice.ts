import { seededRandom } from '../testing';

/** Each actor has dice of its own, so that a seed fixes its choices however the actors interleave. */
export class Dice {
  readonly roll: () => number;

  constructor(seed: number, actor: number) {
    this.roll = seededRandom(seed * 1000 + actor);
  }

  between(least: number, most: number): number {
    return least + this.roll() * (most - least);
  }

  pick<T>(items: readonly T[]): T {
    return items[Math.floor(this.roll() * items.length)]!;
  }

  shuffled<T>(items: readonly T[]): T[] {
    const ranked = items.map((item) => ({ item, rank: this.roll() }));
    return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
  }
}
