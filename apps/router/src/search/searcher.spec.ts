import { Call } from '@nearcast/platform';
import { encodeStruct, SearchRequest } from '@nearcast/proto';
import type { CollectionView } from '../directory/collection-view';
import type { Directory } from '../directory/directory';
import type { Embedders } from '../embedding/embedders';
import type { CellMaps } from './cell-maps';
import { Searcher } from './searcher';
import type { ShardSearch } from './shard-search';
import { viewOf } from './testing/rehearsal';

/** Its flaw is found only after the whole list has been read. */
const request = {
  ...SearchRequest.decode(Buffer.alloc(0)),
  vector: Float32Array.of(1, 0),
  filter: encodeStruct({ a: { $in: Array.from({ length: 20_000 }, (_, at) => at) }, b: { $gtt: 1 } }),
};

const searcher = new Searcher(
  {
    withCollection: (_name: string, _call: Call, work: (view: CollectionView) => unknown) => work(viewOf()),
  } as unknown as Directory,
  {} as unknown as CellMaps,
  {} as unknown as Embedders,
  { run: () => Promise.resolve() } as unknown as ShardSearch,
);

afterEach(() => jest.restoreAllMocks());

it.each<[string, (call: Call) => Promise<unknown>]>([
  ['alone', (call) => searcher.search(request, call)],
  ['in a batch', (call) => searcher.searchBatch({ collection: 'c', searches: [request] }, call)],
  [
    'on a stream',
    (call) => new Promise((_, settle) => void searcher.searchEach('c', [{ request, settle }], call)),
  ],
])('lets the event loop turn while it checks the long filter of a search %s', async (_, search) => {
  let nowMs = 0;
  jest.spyOn(performance, 'now').mockImplementation(() => (nowMs += 100));
  let hasTurned = false;
  setImmediate(() => (hasTurned = true));
  await expect(search(new Call())).rejects.toThrow('$gtt');
  expect(hasTurned).toBe(true);
});
