import type { Call } from '@nearcast/platform';
import type { CountRequest } from '@nearcast/proto';
import type { Eventual } from '@nearcast/proto/internal';
import type { CollectionView } from '../directory/collection-view';
import type { Homes } from '../directory/homes';
import type { PointReader } from '../points/point-reader';
import type { Searcher } from '../search/searcher';

/** What one attempt at a query reads with. */
export interface Context {
  homes: Homes;
  reader: PointReader;
  searcher: Searcher;
  /** Of the main collection. */
  view: CollectionView;
  call: Call;
  eventual: Eventual | undefined;
  /** The fields that any public read of one of the statement's collections starts with. */
  scopeOf: (collection: string) => Omit<CountRequest, 'filter'>;
  /** Told of the memory that is held, and throws past its limit. */
  charge: (bytes: number) => void;
}
