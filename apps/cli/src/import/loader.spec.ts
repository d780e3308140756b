import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { RefusedError } from '../client/rest-client';
import { Loader, USUAL_PACE } from './loader';

const writeOf = (tenant: string, id: string, n: number) => ({
  place: `line ${n}`,
  tenant,
  id,
  json: JSON.stringify({ id, n }),
});

it('leaves the last good row of each point, in whatever order calls are answered', async () => {
  const row = fc.record({
    tenant: fc.constantFrom('a', 'b', 'c'),
    id: fc.constantFrom('1', '2', '3', '4'),
    isBad: fc.nat(9).map((n) => n === 0),
  });
  let mostInFlight = 0;
  await fc.assert(
    fc.asyncProperty(
      fc.array(row, { maxLength: 60, size: 'max' }),
      fc.infiniteStream(fc.nat(5)),
      async (rows, delays) => {
        const [stored, refused] = [new Map<string, number>(), new Set<string>()];
        let inFlight = 0;
        const upsert = async (body: string) => {
          mostInFlight = Math.max(mostInFlight, ++inFlight);
          for (let turns = delays.next().value; turns >= 0; turns--) await turn();
          inFlight--;
          const { tenant, points } = JSON.parse(body);
          const at = points.findIndex(({ n }: any) => rows[n]!.isBad);
          if (at >= 0) throw new RefusedError(`points[${at}] ("x"): no good`, 'INVALID_ARGUMENT');
          for (const { id, n } of points) stored.set(`${tenant}${id}`, n);
        };
        const pace = { ...USUAL_PACE, batchPoints: 2, windowLength: 1500, callsInFlight: 4 };
        const loader = new Loader(upsert, ({ place }) => refused.add(place), pace);
        for (const [n, { tenant, id }] of rows.entries()) await loader.add(writeOf(tenant, id, n));
        await loader.finish();

        const good = [...rows.entries()].filter(([, { isBad }]) => !isBad);
        expect(stored).toEqual(new Map(good.map(([n, { tenant, id }]) => [tenant + id, n])));
        expect(refused).toEqual(new Set(rows.flatMap(({ isBad }, n) => (isBad ? [`line ${n}`] : []))));
        expect(loader.stored).toBe(good.length);
      },
    ),
    { seed: 1, numRuns: 100 },
  );
  expect(mostInFlight).toBe(4);
});

it('gathers the interleaved rows of a tenant into one call', async () => {
  const bodies: string[] = [];
  const loader = new Loader(
    (body) => Promise.resolve(bodies.push(body)),
    () => undefined,
    USUAL_PACE,
  );
  for (let n = 0; n < 3000; n++) await loader.add(writeOf(`t${n % 100}`, String(n), n));
  await loader.finish();
  expect(bodies.map((body) => JSON.parse(body).points.length)).toEqual(Array(100).fill(30));
});

it('sends nothing more after a failure, and counts what was in flight', async () => {
  let calls = 0;
  const upsert = async () => {
    const call = ++calls;
    await turn();
    if (call === 1) throw new RefusedError('the quota is used up', 'RESOURCE_EXHAUSTED');
  };
  const loader = new Loader(upsert, () => undefined, { ...USUAL_PACE, batchPoints: 1, callsInFlight: 3 });
  for (let n = 0; n < 10; n++) await loader.add(writeOf('a', String(n), n));
  await expect(loader.finish()).rejects.toThrow('quota');
  expect([calls, loader.stored]).toEqual([3, 2]);
});
