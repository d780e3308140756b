import { Call } from '@nearcast/platform';
import { decodeValue } from '@nearcast/proto';
import { Pacer } from '../calls/pacer';
import { mergeValueCounts } from './value-counts';

async function merged(shards: [unknown, number][][], limit: number) {
  const answers = shards.map((pairs) => ({
    values: pairs.map(([value]) => JSON.stringify(value)),
    counts: pairs.map(([, count]) => count),
  }));
  const { values, distinctCount } = await new Pacer(new Call()).run(mergeValueCounts('tag', answers, limit));
  return { distinctCount, values: values.map(({ value, count }) => [decodeValue(value!), count]) };
}

const numbers = (from: number, count: number) =>
  Array.from({ length: count }, (_, at): [number, number] => [from + at, 3]);

describe('counts by value', () => {
  it('puts first a value that leads on no shard, however many others there are', async () => {
    const shards = [numbers(3000, 3000), numbers(0, 3000)];
    expect(
      await merged(
        shards.map((own) => [...own, ['everywhere', 2]]),
        3,
      ),
    ).toEqual({ distinctCount: 6001, values: [['everywhere', 4], ...numbers(0, 2)] });
  });

  it('keeps types apart, and orders ties by type and value', async () => {
    const ordered = [null, -1, 0, 2, 10, '', '10', '2', 'null', false, true].map(
      (value): [unknown, number] => [value, 1],
    );
    expect((await merged([ordered.toReversed()], 100)).values).toEqual(ordered);
  });

  it('refuses too many values, even if each shard has few enough', async () => {
    await expect(merged([numbers(0, 50_000), numbers(50_000, 50_001)], 1)).rejects.toThrow('limit of 100000');
  });
});
