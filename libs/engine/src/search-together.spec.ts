import fc from 'fast-check';
import { BALANCED, EXACT, queryOf, Rig, type Subject } from './testing/rig';
import { deletionsOf, Generator, pointsOf } from './testing/vectors';
import type { Effort, Hit, Query } from './types';

const DIMENSION = 64;
const embeddings = new Generator().embeddings(DIMENSION, 8);
const points = pointsOf(embeddings(3000));

afterEach(Rig.closeAll);

async function indexed(settings = {}): Promise<Subject> {
  const subject = (await Rig.open()).subject({ dimension: DIMENSION, ...settings });
  await subject.index(points);
  return subject;
}

async function oneByOne(subject: Subject, queries: Query[]): Promise<Hit[][]> {
  const results = [];
  for (const query of queries) results.push(...(await subject.partition.search([query])));
  return results;
}

describe('searches that share threads', () => {
  it.each([{}, { type: 'flat' }, { quantization: 'rabitq' }])(
    'give what each gives alone, under %j',
    async (settings) => {
      const subject = await indexed(settings);
      await subject.write(deletionsOf(points.slice(0, 100)));
      const query = fc
        .record({
          // The largest is more than a shared answer holds.
          k: fc.oneof({ arbitrary: fc.integer({ min: 1, max: 30 }), weight: 60 }, fc.constant(1500)),
          effort: fc.constantFrom<Effort>(BALANCED, EXACT, { kind: 'ef', ef: 12 }),
          withPayload: fc.boolean(),
          withVector: fc.nat(40).map((dice) => dice === 20),
        })
        .map((fields) => ({ ...fields, vector: embeddings(1)[0]! }));
      await fc.assert(
        fc.asyncProperty(fc.array(query, { minLength: 8, maxLength: 300, size: 'max' }), async (queries) => {
          const ranks = (results: Hit[][]) =>
            results.map((hits) => hits.map((hit) => `${hit.id} ${hit.score} ${hit.payload?.length}`).join());
          expect(ranks(await subject.partition.search(queries))).toEqual(
            ranks(await oneByOne(subject, queries)),
          );
        }),
        { seed: 1, numRuns: 5 },
      );
    },
  );

  it('fail with the error of a bad query, or of a reply that is too large, and the next call works', async () => {
    const subject = await indexed();
    const queries = embeddings(50).map((vector) => queryOf(vector, 10, BALANCED));
    const nan = queryOf(new Float32Array(DIMENSION).fill(NaN), 10, BALANCED);
    await expect(subject.partition.search(queries.with(20, nan))).rejects.toThrow('NaN');
    const onContents = () => {
      throw new Error('too large');
    };
    await expect(subject.partition.search(queries.with(3, { ...queries[3]!, onContents }))).rejects.toThrow(
      'too large',
    );
    expect(await subject.partition.search(queries)).toEqual(await oneByOne(subject, queries));
  });

  it('find k live points each while the index grows and is rebuilt', async () => {
    const subject = await indexed();
    const queries = embeddings(200).map((vector) => queryOf(vector, 10, BALANCED));
    await subject.write(deletionsOf(points.slice(0, 1000)));
    const gone = new Set(points.slice(0, 1000).map(({ id }) => id));
    const state = { isWriting: true };
    const writing = (async () => {
      for (let round = 0; round < 6; round++) await subject.index(pointsOf(embeddings(600), `${round}-`));
    })().finally(() => (state.isWriting = false));
    while (state.isWriting) {
      const results = await subject.partition.search(queries);
      expect(results.filter((hits) => hits.length !== 10 || hits.some(({ id }) => gone.has(id)))).toEqual([]);
    }
    await writing;
  });
});
