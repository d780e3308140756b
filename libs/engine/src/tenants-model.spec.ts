import fc from 'fast-check';
import { MemorySource } from './testing/memory-source';
import { EXACT, idsOf, Rig } from './testing/rig';
import { deletionsOf, Generator, naiveSearch } from './testing/vectors';
import type { Point } from './types';

const DIMENSION = 10;
const TENANTS = 24;
/** Room for about five of them. */
const BUDGET_BYTES = 250_000;

const tenant = fc.oneof(fc.nat(3), fc.nat(TENANTS - 1));
const operation = fc.oneof(
  {
    weight: 10,
    arbitrary: fc.record({
      type: fc.constantFrom('put', 'put', 'putExpiring', 'delete'),
      tenant,
      from: fc.nat(40),
      // On each side of the sizes at which a partition gets a checkpoint, and codes.
      count: fc.constantFrom(1, 3, 20, 60, 300),
    }),
  },
  { weight: 10, arbitrary: fc.record({ type: fc.constantFrom('search', 'searchSeveral'), tenant }) },
  {
    weight: 5,
    arbitrary: fc.record({
      type: fc.constantFrom('tick', 'review', 'optimize', 'checkpoint', 'drop', 'purge', 'restart', 'crash'),
      tenant,
    }),
  },
);

afterEach(Rig.closeAll);

it('many tenants under a small budget behave as a Map each does, and a purge leaves only what they hold', async () => {
  const seen = new Set<string>();
  const property = fc.asyncProperty(
    fc.array(operation, { minLength: 120, maxLength: 120 }),
    async (operations) => {
      const rig = await Rig.open({ memoryBudgetBytes: BUDGET_BYTES });
      const random = new Generator();
      const subjects = Array.from({ length: TENANTS }, (_, i) =>
        rig.subject({ dimension: DIMENSION }, { shard: i % 2, collection: i % 3, part: i }),
      );
      const vector = () => random.vectors(1, DIMENSION, (value) => Math.round(2 * value))[0]!;
      const background: Promise<unknown>[] = [];
      let [version, nowMs] = [0, 0];

      const search = async (at: number) => {
        const [subject, query] = [subjects[at % TENANTS]!, vector()];
        const expected = naiveSearch('euclidean', subject.source.unexpired(), query, 10).map(
          ({ point }) => point,
        );
        const hits = await subject.search(query, 10, EXACT);
        expect(idsOf(hits)).toEqual(expected.map(({ id }) => id));
        expect(hits.map(({ payload }) => Buffer.from(payload!))).toEqual(
          expected.map(({ payload }) => payload),
        );
      };
      const stop = async (how: 'restart' | 'crash') => {
        await Promise.all(background);
        expect(rig.mishaps).toEqual([]);
        for (const { type } of rig.events) seen.add(type);
        await rig[how]();
      };

      for (const step of operations) {
        const subject = subjects[step.tenant]!;
        if ('count' in step) {
          const points = Array.from({ length: step.count }, (_, i): Point => ({
            id: String(step.from + i),
            version: ++version,
            vector: vector(),
            payload: Buffer.from(`<version ${version}>`),
            expiresAtMs: step.type === 'putExpiring' ? nowMs + 1 + (i % 3) : undefined,
          }));
          await subject.write(step.type === 'delete' ? deletionsOf(points) : points);
        } else if (step.type === 'search') {
          await search(step.tenant);
        } else if (step.type === 'searchSeveral') {
          await Promise.all([0, 1, 2, 3, 5, 8].map((offset) => search(step.tenant + offset)));
        } else if (step.type === 'tick') {
          nowMs++;
          for (const { source } of subjects) source.nowMs = nowMs;
        } else if (step.type === 'review') {
          // These three are not awaited, so that the next operations land in the middle of them.
          background.push(rig.engine.describe(subject.key, []));
        } else if (step.type === 'optimize') {
          background.push(rig.engine.optimize(subject.key));
        } else if (step.type === 'checkpoint') {
          background.push(rig.engine.checkpoint());
        } else if (step.type === 'drop') {
          await rig.engine.drop(subject.key);
          subject.source = Object.assign(new MemorySource(), { nowMs });
        } else if (step.type === 'purge') {
          await rig.purge();
          const held = new Set(
            subjects.flatMap(({ source }) => source.unexpired().map((point) => point.version)),
          );
          const found = (await rig.contentsOfFiles()).toString('latin1').matchAll(/<version (\d+)>/g);
          expect([...found].map((match) => Number(match[1])).filter((each) => !held.has(each))).toEqual([]);
        } else {
          await stop(step.type);
        }
      }
      await stop('restart');
      for (const subject of subjects) await subject.expectInSync();
      expect(rig.mishaps).toEqual([]);
      await Rig.closeAll();
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 3, endOnFailure: true });
  expect([...seen]).toEqual(
    expect.arrayContaining(['evicted', 'vacuumed', 'purged', 'rebuilt', 'checkpointed']),
  );
});
