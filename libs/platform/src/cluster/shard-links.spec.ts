import { NO_BYTES } from '@nearcast/proto';
import { NodeRecord, ShardRecord, ShardService, Topology } from '@nearcast/proto/internal';
import { Call } from '../call';
import type { Network } from '../network/network';
import { Status, StatusError } from '../status';
import { ShardLinks } from './shard-links';

const NODES = ['a', 'b', 'c'];
const topology: Topology = {
  ...Topology.decode(NO_BYTES),
  nodes: NODES.map((id) => ({ ...NodeRecord.decode(NO_BYTES), id, address: id })),
  shards: [{ ...ShardRecord.decode(NO_BYTES), replicas: NODES }],
};
/** Its clients are their addresses. */
const network = { connect: (_: unknown, address: string) => address } as unknown as Network;

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

it('seldom waits for a replica that is slow to refuse reads, and uses it again once it is well', async () => {
  const links = new ShardLinks(network, () => topology);
  const route = { service: ShardService, shard: 0, to: 'any', lane: 'query' } as const;
  let isCutOff = true;
  let refusals = 0;
  const answer = (node: unknown): Promise<unknown> => {
    jest.advanceTimersByTime(100);
    if (node !== 'a' || !isCutOff) return Promise.resolve(node);
    refusals++;
    jest.advanceTimersByTime(3000);
    return Promise.reject(new StatusError(Status.UNAVAILABLE, 'it has no leader', { reason: 'not-leader' }));
  };
  const readersOver = async (ms: number): Promise<Set<unknown>> => {
    const readers = new Set();
    for (const end = Date.now() + ms; Date.now() < end;)
      readers.add(await links.call(route, new Call(), answer));
    return readers;
  };

  expect(await readersOver(60_000)).toEqual(new Set(['b', 'c']));
  expect(refusals).toBeLessThanOrEqual(4);
  isCutOff = false;
  expect(await readersOver(16_000)).toEqual(new Set(NODES));
});
