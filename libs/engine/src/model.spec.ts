import fc from 'fast-check';
import { MemorySource } from './testing/memory-source';
import { EXACT, idsOf, Rig } from './testing/rig';
import { deletionsOf, Generator, naiveSearch } from './testing/vectors';
import type { Backend, Change } from './types';

const DIMENSION = 10;
const TENANTS = [1, 10, 256];

const tenant = fc.nat(TENANTS.length - 1);
// Sizes on each side of the ones at which a partition gets codes and a graph.
const ids = fc.record({ from: fc.nat(600), count: fc.constantFrom(1, 3, 40, 300, 2200) });
const operation = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      type: fc.constantFrom('put', 'put', 'repeat', 'delete'),
      tenant,
      ids,
      seen: fc.boolean(),
    }),
  },
  {
    weight: 3,
    arbitrary: fc.record({ type: fc.constant('search'), tenant, k: fc.constantFrom(1, 10, 200) }),
  },
  {
    weight: 2,
    arbitrary: fc.record({
      type: fc.constantFrom('optimize', 'checkpoint', 'restart', 'reconfigure', 'drop'),
      tenant,
    }),
  },
);

afterEach(Rig.closeAll);

it.each<[Backend, number]>([
  ['native', 10],
  ['hnswlib-node', 3],
])('the %s back end behaves as a Map does', async (backend, numRuns) => {
  const property = fc.asyncProperty(
    fc.array(operation, { minLength: 20, maxLength: 30 }),
    async (operations) => {
      const rig = await Rig.open({ backend });
      const random = new Generator();
      const subjects = TENANTS.map((name, i) =>
        rig.subject({ dimension: DIMENSION }, { part: name, collection: i % 2 }),
      );
      // Whole numbers make ties, and make float32 distances exact.
      const vector = () => random.vectors(1, DIMENSION, (value) => Math.round(2 * value))[0]!;
      const background: Promise<void>[] = [];
      let version = 0;

      for (const step of operations) {
        const subject = subjects[step.tenant]!;
        if ('ids' in step) {
          const targets = Array.from({ length: step.ids.count }, (_, i) => ({
            id: String(step.ids.from + i),
          }));
          const repeated = vector();
          const put = ({ id }: { id: string }): Change => ({
            id,
            version: ++version,
            vector: step.type === 'repeat' ? repeated : vector(),
            payload: Buffer.alloc(version % 40, id),
          });
          // The first id comes twice: the last change wins.
          const changes = [
            put(targets[0]!),
            ...(step.type === 'delete' ? deletionsOf(targets) : targets.map(put)),
          ];
          if (step.seen) await subject.search(repeated, 1);
          await subject.write(changes);
        } else if (step.type === 'search') {
          const query = vector();
          const expected = naiveSearch('euclidean', subject.source.points.values(), query, step.k);
          expect(idsOf(await subject.search(query, step.k, EXACT))).toEqual(
            expected.map(({ point }) => point.id),
          );
          const walked = await subject.search(query, step.k, { kind: 'ef', ef: 16 });
          expect(new Set(idsOf(walked)).size).toBe(expected.length);
          expect(walked.filter((hit) => subject.source.points.get(hit.id)?.version !== hit.version)).toEqual(
            [],
          );
        } else if (step.type === 'optimize') {
          await subject.partition.optimize();
        } else if (step.type === 'checkpoint') {
          // Not awaited, so that the next writes land in the middle of it.
          background.push(rig.engine.checkpoint());
        } else if (step.type === 'reconfigure') {
          subject.settings = { ...subject.settings, m: subject.settings.m === 12 ? 6 : 12 };
        } else if (step.type === 'drop') {
          await rig.engine.drop({ shard: 0, collection: subject.key.collection });
          for (const other of subjects)
            if (other.key.collection === subject.key.collection) other.source = new MemorySource();
        } else {
          expect(rig.events.filter(({ type }) => /Failed|Discarded/.test(type))).toEqual([]);
          await rig.restart();
        }
      }
      await Promise.all(background);
      await rig.restart();
      for (const subject of subjects) await subject.expectInSync();
      expect(rig.eventsOf('checkpointDiscarded')).toEqual([]);
      await Rig.closeAll();
    },
  );
  await fc.assert(property, { seed: 1, numRuns, endOnFailure: true });
});
