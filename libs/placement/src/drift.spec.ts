import type { Metric } from '@nearcast/engine';
import type { CellMap } from './cell-map';
import { concatenate } from './concatenate';
import { hasDrifted } from './drift';
import { blobs, train } from './testing/synthetic';

describe.each<Metric>(['euclidean', 'cosine', 'dot'])('hasDrifted under %s', (metric) => {
  const draw = blobs(24, 5);
  let map: CellMap;

  beforeAll(async () => {
    map = await train(metric, draw(1500), { probeCount: 150 });
  });

  it('is false for more of the same data', async () => {
    expect(await hasDrifted(map, concatenate(draw(2000)))).toBe(false);
  });

  it('is true for data from elsewhere', async () => {
    expect(await hasDrifted(map, concatenate(blobs(24, 6)(2000)))).toBe(true);
  });

  it('is true when new data crowds into a few cells', async () => {
    expect(await hasDrifted(map, concatenate([...draw(1500), ...draw(500, 1)]))).toBe(true);
  });

  it('draws no conclusion from a handful of vectors', async () => {
    expect(await hasDrifted(map, concatenate(blobs(24, 6)(5)))).toBe(false);
  });
});
