import { timeSlice } from './time-slice';

it('lets the steps of writes take turns with the searches that wait', async () => {
  while (!timeSlice.isSpent());
  const order: string[] = [];
  const searches = [1, 2, 3].map(() => timeSlice.pace().then(() => order.push('search')));
  const writes = [1, 2].map(() => timeSlice.paceWrite().then(() => order.push('write')));
  await Promise.all([...searches, ...writes]);
  expect(order).toEqual(['write', 'search', 'write', 'search', 'search']);
});
