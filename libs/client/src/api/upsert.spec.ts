import fc from 'fast-check';
import { errorOf } from '../errors';
import { clientOver } from './nearcast';

const over = (send: (request: any) => Promise<any>) =>
  clientOver({ send: (_, request) => send(request), close: () => Promise.resolve() }, {}).collection<any>(
    'docs',
  );

const stored = ({ points }: any) => ({ versions: points.map(({ payload }: any) => payload.n) });

it('stores what one write after another would, in whatever order requests arrive or fail', async () => {
  const shapes = fc.record({
    batchSize: fc.integer({ min: 1, max: 5 }),
    concurrency: fc.integer({ min: 1, max: 4 }),
  });
  const ids = fc.array(fc.nat(15), { maxLength: 40, size: 'max' });
  await fc.assert(
    fc.asyncProperty(fc.scheduler(), ids, shapes, fc.nat(80), async (scheduler, ids, shape, failing) => {
      const written = new Map<string, number[]>();
      let [read, answered, underWay] = [0, 0, 0];
      const docs = over(async (request) => {
        expect(++underWay).toBeLessThanOrEqual(shape.concurrency);
        expect(read - answered).toBeLessThanOrEqual((shape.concurrency + 1) * shape.batchSize);
        await scheduler.schedule(Promise.resolve());
        underWay--;
        answered += request.points.length as number;
        if (stored(request).versions.includes(failing)) throw errorOf('ABORTED', 'refused');
        for (const { id, payload } of request.points)
          written.set(id, [...(written.get(id) ?? []), payload.n]);
        return stored(request);
      });
      function* points() {
        for (const id of ids) yield { id, payload: { n: read++ } };
      }
      const outcome = await scheduler.waitFor(docs.upsert(points(), shape).catch((error: unknown) => error));

      for (const [id, writes] of written) {
        const positions = [...ids.keys()].filter((at) => String(ids[at]) === id);
        expect(writes).toEqual(positions.slice(0, writes.length));
      }
      const upserted = [...written.values()].flat().length;
      if (failing >= ids.length) expect(outcome).toEqual({ upserted: ids.length, versions: [...ids.keys()] });
      else {
        const resumeAt = failing - (failing % shape.batchSize);
        expect(outcome).toMatchObject({ code: 'ABORTED', progress: { upserted, resumeAt } });
      }
    }),
    { seed: 1, numRuns: 200 },
  );
});

it("cuts batches by their bytes, and derives their request ids from the caller's", async () => {
  const requests: unknown[] = [];
  const docs = over((request) => {
    requests.push([request.requestId, request.points.length]);
    return Promise.resolve(stored(request));
  });
  const points = [400, 400, 400, 5000, 400].map((size, n) => ({
    id: n,
    payload: { n, text: 'x'.repeat(size) },
  }));
  await docs.upsert(points, { batchBytes: 1000, requestId: 'load' });
  expect(requests).toEqual([
    ['load', 2],
    ['load/1', 1],
    ['load/2', 1],
    ['load/3', 1],
  ]);
});

it('says what was stored when its source fails, or is stuck until the abort', async () => {
  const docs = over((request) => Promise.resolve(stored(request)));
  async function* source(end: () => Promise<void>) {
    yield { id: 'a', payload: { n: 0 } };
    await end();
  }
  const progress = { upserted: 1, resumeAt: 1 };
  const cause = new Error('the file is cut short');
  const failing = source(() => Promise.reject(cause));
  await expect(docs.upsert(failing, { batchSize: 1 })).rejects.toMatchObject({
    code: 'UNKNOWN',
    cause,
    progress,
  });

  const controller = new AbortController();
  const stuck = source(() => new Promise(() => setImmediate(() => controller.abort())));
  const writing = docs.upsert(stuck, { batchSize: 1, signal: controller.signal });
  await expect(writing).rejects.toMatchObject({ code: 'CANCELLED', progress });
});
