import type { CellIndex } from '@nearcast/placement';
import type { Hits, Point, Query, TermQuery, TextStatistics } from '@nearcast/proto/internal';
import type { CollectionView } from '../../directory/collection-view';
import type { Search } from '../search';

export type Cells = Pick<CellIndex, 'route'>;

/** One search, and where it runs. */
export interface Scope {
  readonly search: Search;
  /** Its place among the searches that travel together. */
  readonly position: number;
  readonly view: CollectionView;
  /** Undefined while a point of the spread tenant may be on any shard. */
  readonly cells: Cells | undefined;
}

/** What comes with a hit besides its id, version and score. */
export interface Contents {
  readonly withPayload: boolean;
  readonly withVector: boolean;
}

/** What can be asked of a shard, and what it answers. */
export interface Exchanges {
  search: { question: Query; answer: Hits };
  rank: { question: TermQuery; answer: Hits };
  statistics: { question: string; answer: TextStatistics };
  get: { question: Contents & { ids: readonly string[] }; answer: ReadonlyMap<string, Point> };
}

export type Kind = keyof Exchanges;

/** One question about one tenant, on its way through some shards. It does no I/O. */
export interface Errand<K extends Kind = Kind> {
  readonly scope: Scope;
  readonly tenant: string;
  readonly kind: K;
  /** The same for every shard. */
  readonly question: Exchanges[K]['question'];
  /** Those from `roundStart` up to `roundEnd` are to be asked now. Those before have been. */
  readonly shards: readonly number[];
  readonly roundStart: number;
  readonly roundEnd: number;
  /**
   * Takes one shard's answer, or undefined for a shard that is left out. After a round's last answer it is done,
   * or returns the errand to send in its place, which may be itself.
   */
  receive(shard: number, answer: Exchanges[K]['answer'] | undefined): 'wait' | 'done' | Errand;
}
