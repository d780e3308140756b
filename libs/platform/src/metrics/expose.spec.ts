import fc from 'fast-check';
import { Histogram, Registry } from 'prom-client';
import { Distribution, exposeCounter, exposeGauge, exposeHistogram } from './expose';

it("writes a histogram exactly as prom-client's own does", async () => {
  const buckets = [0.5, 1, 4];
  const halves = fc.array(
    fc.nat(12).map((count) => count / 2),
    { minLength: 1 },
  );
  await fc.assert(
    fc.asyncProperty(halves, async (values) => {
      const [ours, theirs] = [new Registry(), new Registry()];
      const distribution = new Distribution(buckets);
      exposeHistogram(ours, 'h', 'Help.', () => [[{ kind: 'a' }, distribution]]);
      const model = new Histogram({
        name: 'h',
        help: 'Help.',
        buckets,
        labelNames: ['kind'],
        registers: [theirs],
      });
      for (const value of values) {
        distribution.observe(value);
        model.observe({ kind: 'a' }, value);
      }
      expect(await ours.metrics()).toBe(await theirs.metrics());
    }),
    { seed: 1 },
  );
});

it('joins the series of several services, and has none of what is gone', async () => {
  const metrics = new Registry();
  let shards = [1, 2];
  exposeGauge(metrics, 'g', 'Help.', () => shards.map((shard) => [{ shard }, 10 * shard]));
  exposeGauge(metrics, 'g', 'Help.', () => Promise.resolve([[{ shard: 7 }, 70]]));
  const head = '# HELP g Help.\n# TYPE g gauge\n';
  expect(await metrics.metrics()).toBe(`${head}g{shard="1"} 10\ng{shard="2"} 20\ng{shard="7"} 70\n`);
  shards = [2];
  expect(await metrics.metrics()).toBe(`${head}g{shard="2"} 20\ng{shard="7"} 70\n`);
  expect(() => exposeCounter(metrics, 'g', 'Help.', () => 1)).toThrow('already been registered');
});
