import { readFile } from 'node:fs/promises';
import { decodeStruct, encodeStruct } from '@nearcast/proto';
import { SearchCancelledError } from '../errors';
import { Rig, type Subject } from '../testing/rig';
import { skewed } from '../testing/term-corpus';
import { deletionsOf, Generator } from '../testing/vectors';
import type { Plan, Point, TermQuery } from '../types';

const SETTINGS = { dimension: 0, textFields: [{ path: 'body', language: 'english' }] };
const EVEN = encodeStruct({ isEven: true });

let lastVersion = 0;

function pointOf(id: string, body: string, isEven = true, value = 1): Point {
  return {
    id,
    version: ++lastVersion,
    vector: new Float32Array(0),
    payload: encodeStruct({ body, isEven }),
    sparse: [{ name: 's', indices: [body.length % 3, 9], values: Float32Array.of(value, -1) }],
  };
}

function pointsOf(random: Generator, length: number, first = 0): Point[] {
  return Array.from({ length }, (_, i) => {
    const words = Array.from({ length: 2 + skewed(random, 12) }, () => `w${skewed(random, 100)}`);
    return pointOf(`p${first + i}`, ['common', ...words].join(' '), random.uniform() < 0.5, random.uniform());
  });
}

const byText = (text: string, more: Partial<TermQuery> = {}): TermQuery => ({
  terms: { kind: 'text', text },
  k: 10,
  withPayload: true,
  ...more,
});

const bySparse = (more: Partial<TermQuery> = {}): TermQuery =>
  byText('', {
    terms: { kind: 'sparse', vector: { name: 's', indices: [1, 9], values: Float32Array.of(2, 0.5) } },
    ...more,
  });

async function answers({ partition }: Subject, queries: TermQuery[]) {
  return (await partition.rank(queries)).map((hits) =>
    hits.map(({ id, version, score, payload }) => ({ id, version, score, payload: decodeStruct(payload!) })),
  );
}

afterEach(Rig.closeAll);

describe('ranking a partition', () => {
  it('gives the scores of a fresh build after deletes, writes to another partition, and restarts', async () => {
    const rig = await Rig.open();
    const random = new Generator(1);
    const subject = rig.subject(SETTINGS);
    const queries = [
      byText('w1 w7 w30'),
      byText('w0 w50', { filter: EVEN }),
      bySparse(),
      bySparse({ filter: EVEN }),
    ];
    const expectAsFresh = async () => {
      const fresh = rig.subject(SETTINGS);
      await fresh.index([...subject.source.points.values()].reverse());
      const expected = await answers(fresh, queries);
      expect(expected.map((hits) => hits.length)).toEqual([10, 10, 10, 10]);
      expect(await answers(subject, queries)).toEqual(expected);
    };

    const points = pointsOf(random, 300);
    await subject.index(points);
    await subject.write([...deletionsOf(points.slice(0, 150)), ...pointsOf(random, 100, 250)]);
    await rig.subject(SETTINGS, { ...subject.key, part: 2 }).index(pointsOf(random, 50));
    await expectAsFresh();

    await rig.restart();
    await subject.write([...deletionsOf(points.slice(150, 170)), ...pointsOf(random, 30)]);
    await expectAsFresh();
    expect(rig.eventsOf('loaded')).toContainEqual(
      expect.objectContaining({ key: subject.key, from: 'checkpoint' }),
    );
  });

  it('returns k distinct matches while the points are rewritten', async () => {
    const rig = await Rig.open();
    const random = new Generator(2);
    const subject = rig.subject(SETTINGS);
    await subject.index(pointsOf(random, 600));
    const state = { isWriting: true };
    const writing = (async () => {
      for (let round = 0; round < 6; round++) {
        const points = pointsOf(random, 150, 150 * (round % 4));
        await subject.write([...deletionsOf(points.slice(0, 50)), ...points]);
      }
      state.isWriting = false;
    })();
    do {
      const queries = Array.from({ length: 5 }, () => [
        byText('common w3', { filter: EVEN }),
        bySparse({ filter: EVEN }),
      ]);
      for (const hits of await answers(subject, queries.flat())) {
        expect(new Set(hits.map(({ id }) => id)).size).toBe(10);
        expect(hits.filter(({ payload }) => !payload.isEven)).toEqual([]);
      }
      await new Promise(setImmediate);
    } while (state.isWriting);
    await writing;
  });

  it('follows a change of the text fields, also during a search', async () => {
    const rig = await Rig.open();
    const subject = rig.subject(SETTINGS);
    await subject.index([pointOf('a', 'running'), pointOf('b', 'run'), ...pointsOf(new Generator(3), 300)]);
    const ids = async (cancelled?: () => boolean) =>
      (await subject.partition.rank([byText('run common', { k: 400 })], cancelled))[0]!
        .map(({ id }) => id)
        .filter((id) => id.length === 1);
    expect(await ids()).toEqual(['a', 'b']);

    let checks = 0;
    const changeMidway = () => {
      if (++checks === 3)
        subject.settings = { ...subject.settings, textFields: [{ path: 'body', language: 'none' }] };
      // Asking the engine for the partition hands it the settings.
      return !subject.partition;
    };
    expect(await ids(changeMidway)).toEqual(['b']);

    subject.settings = { ...subject.settings, textFields: [] };
    expect(await ids()).toEqual([]);
    expect(await subject.partition.textStatistics(['run'])).toEqual([
      { documents: 0, words: 0, frequencies: [] },
    ]);
  });

  it('tells its plan, and can be cancelled', async () => {
    const subject = (await Rig.open()).subject(SETTINGS);
    await subject.index([pointOf('a', 'tea'), pointOf('b', 'tea', false), pointOf('c', 'coffee')]);
    const plans: Plan[] = [];
    const [hits] = await subject.partition.rank([
      byText('tea', { filter: EVEN, onPlan: (plan) => plans.push(plan) }),
    ]);
    const score = Math.log(1 + 1.5 / 2.5);
    expect(hits).toMatchObject([
      { id: 'a', score: expect.closeTo(score, 12), distance: expect.closeTo(-score, 12) },
    ]);
    expect(plans).toMatchObject([
      { strategy: 'postings', points: 3, matches: 2, candidates: 1, scannedPaths: ['isEven'] },
    ]);
    await expect(subject.partition.rank([byText('tea')], () => true)).rejects.toThrow(SearchCancelledError);
  });

  it('saves no term of a deleted point', async () => {
    const rig = await Rig.open();
    const subject = rig.subject(SETTINGS);
    await subject.write([
      pointOf('gone', 'ZANZIBAR'),
      pointOf('kept', 'TIMBUKTU'),
      ...pointsOf(new Generator(4), 30),
    ]);
    await subject.partition.rank([byText('zanzibar')]);
    await subject.index([{ id: 'gone', deleted: true }]);
    await rig.restart();
    const packs = Buffer.concat(await Promise.all((await rig.packFiles()).map((file) => readFile(file))));
    expect(['zanzibar', 'timbuktu'].filter((term) => packs.includes(term))).toEqual(['timbuktu']);
  });
});
