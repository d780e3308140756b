import { decideFounding } from './founding';

const empty = (nodeId: string) => ({ nodeId, name: '', clusterId: '', founders: [] });
const member = (nodeId: string, clusterId = 'x') => ({
  nodeId,
  name: '',
  clusterId,
  founders: ['b', 'c', 'd'],
});

it('lets only the first of the coordinators found a cluster, once all have answered', () => {
  const all = ['c', 'a', 'b'].map(empty);
  expect(decideFounding('a', all, 3)).toEqual({ action: 'found', founders: ['a', 'b', 'c'] });
  expect(decideFounding('b', all, 3)).toEqual({ action: 'wait' });
  expect(decideFounding('a', all.slice(1), 3)).toEqual({ action: 'wait' });
});

it('joins a cluster that any coordinator has, without becoming a founder of it', () => {
  expect(decideFounding('a', [empty('a'), empty('e'), member('c')], 3)).toEqual({
    action: 'join',
    clusterId: 'x',
    founders: ['b', 'c', 'd'],
  });
});

it('refuses to choose between two clusters', () => {
  expect(() => decideFounding('a', [member('b'), member('c', 'y')], 3)).toThrow(
    'different clusters: x and y',
  );
});
