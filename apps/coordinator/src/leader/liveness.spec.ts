import { NO_BYTES } from '@nearcast/proto';
import { NodeRecord, Topology } from '@nearcast/proto/internal';
import { Liveness } from './liveness';
import { layOutShards } from './roster';

const DEAD_AFTER_MS = 60_000;
const node = (id: string, name = id) => ({ ...NodeRecord.decode(NO_BYTES), id, name });

let nowMs: number;
let liveness: Liveness;
let topology: Topology;

beforeEach(() => {
  nowMs = 0;
  liveness = new Liveness(DEAD_AFTER_MS, () => nowMs);
  const ids = ['a', 'b', 'c', 'd', 'e'];
  topology = {
    ...Topology.decode(NO_BYTES),
    nodes: ids.map((id) => node(id)),
    shards: layOutShards(ids, 5, 3),
  };
});

/** Lets time pass while these nodes beat, and gives the health of the others. */
function after(ms: number, beating: string): string {
  for (const endMs = nowMs + ms; nowMs < endMs; liveness.judge(topology)) {
    nowMs += 500;
    for (const id of beating) liveness.hear(id);
  }
  const { nodes } = liveness.judge(topology);
  return nodes.flatMap(({ id, health }) => (health === 'up' ? [] : `${id} ${health}`)).join();
}

it('gives a node the whole time from the election on, however long it was silent before', () => {
  expect(after(DEAD_AFTER_MS - 500, 'abcd')).toBe('e down');
  expect(after(500, 'abcd')).toBe('e dead');
  expect(after(500, 'abcde')).toBe('');
});

it('takes none for dead while most are silent, and gives the last ones time to follow the others back', () => {
  expect(after(10 * DEAD_AFTER_MS, 'ab')).toBe('c down,d down,e down');
  expect(after(DEAD_AFTER_MS - 1000, 'abcd')).toBe('e down');
  expect(after(1000, 'abcd')).toBe('e dead');
});

it('does not count the time for which the coordinator itself stood still', () => {
  after(1000, 'abcde');
  nowMs += 10 * DEAD_AFTER_MS;
  expect(after(500, 'abcd')).toBe('e down');
});

it('does not wait for a silent node that the operator has given up', () => {
  topology.nodes[4]!.draining = true;
  expect(after(3000, 'abcd')).toBe('e dead');
});

it('holds back an empty node until its namesake has been heard beside it', () => {
  after(1000, 'abcde');
  topology.nodes.push(node('f', 'e'));
  expect(after(1000, 'abcdf')).toBe('f down');
  expect(after(500, 'abcdef')).toBe('');
});
