import { runAtOnce } from '../filters/steps';
import { carryOn, collectFrames, Corpus, type Ranked, readerOf, skewed } from '../testing/term-corpus';
import { Generator } from '../testing/vectors';
import { TextIndex } from './index';

const FIELDS = [
  { path: 'title', language: 'none' },
  { path: 'body', language: 'none' },
];

type Note = Record<'title' | 'body', string> & Record<'group', number>;
type Notes = Corpus<Note, TextIndex>;

const notes = (values: Iterable<[string, Note]> = []): Notes => new Corpus(new TextIndex(FIELDS), values);

function textOf(random: Generator, maxWords: number, vocabulary = 400): string {
  const length = 1 + Math.floor(maxWords * random.uniform());
  return Array.from({ length }, () => `w${skewed(random, vocabulary)}`).join(' ');
}

function noteOf(random: Generator, vocabulary?: number): Note {
  const group = skewed(random, 50);
  if (random.uniform() < 0.03) return { title: '', body: '', group };
  return { title: textOf(random, 2, vocabulary), body: textOf(random, 12, vocabulary), group };
}

function filled(random: Generator, length: number, vocabulary?: number): Notes {
  return notes(Array.from({ length }, (_, i) => [`p${i}`, noteOf(random, vocabulary)]));
}

/** Returns the slots that were written. */
function churn(corpus: Notes, random: Generator, writes: number, ids: number, deleteShare = 0.4): number[] {
  return Array.from({ length: writes }).flatMap(() => {
    const id = `p${Math.floor(ids * random.uniform())}`;
    return (random.uniform() < deleteShare ? corpus.delete(id) : corpus.put(id, noteOf(random, 2000))) ?? [];
  });
}

/** The textbook formula, over the words of every note. */
function naiveBm25(corpus: Notes): (query: string) => Ranked[] {
  const bags = new Map(
    [...corpus.values.values()].map((note) => [note, `${note.title} ${note.body}`.match(/\w+/g) ?? []]),
  );
  const all = [...bags.values()].filter((bag): bag is RegExpMatchArray => bag.length > 0);
  const meanLength = all.flat().length / all.length;
  return (query) => {
    const words = query.split(' ');
    const idfs = words.map((word) => {
      const having = all.filter((bag) => bag.includes(word)).length;
      return Math.log(1 + (all.length - having + 0.5) / (having + 0.5));
    });
    return corpus.ranking((note) => {
      const bag: string[] = bags.get(note)!;
      const score = words.reduce((sum, word, i) => {
        const tf = bag.filter((other) => other === word).length;
        return sum + (idfs[i]! * tf * 2.2) / (tf + 1.2 * (0.25 + (0.75 * bag.length) / meanLength));
      }, 0);
      return score > 0 ? score : undefined;
    });
  };
}

const everyHit = (corpus: Notes, text: string) => corpus.top(corpus.index.query(text), corpus.ids.length + 1);

async function expectAsFresh(corpus: Notes, random: Generator): Promise<void> {
  const fresh = notes([...corpus.values].reverse());
  for (let i = 0; i < 6; i++) {
    const text = textOf(random, 8);
    expect(corpus.index.statistics(text)).toEqual(fresh.index.statistics(text));
    const all = await everyHit(fresh, text);
    for (const k of [1, 10, 300])
      expect(await corpus.top(corpus.index.query(text), k)).toEqual(all.slice(0, k));
  }
}

describe('a text index', () => {
  it('scores as the textbook does, through updates and deletes', async () => {
    const random = new Generator(1);
    const corpus = filled(random, 400);
    for (const deleteShare of [0, 0.4, 0.95, 0.1]) {
      churn(corpus, random, 500, 400, deleteShare);
      const naive = naiveBm25(corpus);
      for (let i = 0; i < 5; i++) {
        const text = textOf(random, 6);
        const expected = new Map(naive(text).map(({ id, score }) => [id, score]));
        const hits = await everyHit(corpus, text);
        expect(hits.map(({ id }) => id).sort()).toEqual([...expected.keys()].sort());
        expect(hits.filter(({ id, score }) => !(Math.abs(score - expected.get(id)!) < 1e-12))).toEqual([]);
      }
    }
  });

  it('gives the very scores of a fresh build, and skips no hit', async () => {
    const random = new Generator(2);
    const corpus = filled(random, 1500);
    for (const deleteShare of [0.4, 0.95, 0]) {
      churn(corpus, random, 2000, 1500, deleteShare);
      await expectAsFresh(corpus, random);
    }
  });

  it.each([2, 7])('gives the very same scores from %d partitions', async (count) => {
    const random = new Generator(3);
    const whole = filled(random, 600);
    const parts = Array.from({ length: count }, (_, part) =>
      notes([...whole.values].filter((_, i) => i % count === part)),
    );
    for (let i = 0; i < 10; i++) {
      const text = textOf(random, 10);
      const statistics = parts
        .map(({ index }) => index.statistics(text))
        .reduce((a, b) => ({
          documents: a.documents + b.documents,
          words: a.words + b.words,
          frequencies: a.frequencies.map((frequency, term) => frequency + b.frequencies[term]!),
        }));
      const hits = await Promise.all(parts.map((part) => part.top(part.index.query(text, statistics), 20)));
      const merged = hits.flat().sort((a, b) => b.score - a.score || (a.id < b.id ? -1 : 1));
      expect(merged.slice(0, 20)).toEqual(await whole.top(whole.index.query(text), 20));
    }
  });

  it('refuses the statistics of another text', () => {
    const { index } = notes();
    expect(() => index.query('one two', index.statistics('one'))).toThrow(
      'for 1 terms, but this node finds 2',
    );
  });

  it('scores few of the documents that share a word, with or without a filter', async () => {
    const corpus = filled(new Generator(4), 6000);
    const text = 'w0 w1 w2 w40 w90';
    const all = await everyHit(corpus, text);
    expect(corpus.work.touched).toBe(all.length);
    expect(await corpus.top(corpus.index.query(text), 10)).toEqual(all.slice(0, 10));
    expect(corpus.work.touched).toBeLessThan(all.length / 5);

    for (const group of [0, 45]) {
      const passing = all.filter(({ id }) => corpus.values.get(id)!.group === group);
      const hits = await corpus.top(corpus.index.query(text), 10, (note) => note.group === group);
      expect(hits).toEqual(passing.slice(0, 10));
      expect(corpus.work.touched).toBeLessThanOrEqual(passing.length);
    }
  });

  it('orders ties by id, wherever they lie', async () => {
    const note = { title: '', body: 'same words', group: 0 };
    const corpus = notes(Array.from({ length: 900 }, (_, i) => [`p${999 - i}`, note]));
    const hits = await corpus.top(corpus.index.query('words same'), 3);
    expect(hits.map(({ id }) => id)).toEqual(['p100', 'p101', 'p102']);
  });

  it('finds the slots whose field has all the words', () => {
    const random = new Generator(5);
    const corpus = filled(random, 800);
    churn(corpus, random, 800, 800);
    for (let i = 0; i < 40; i++) {
      const path = i % 2 === 0 ? 'title' : 'body';
      const words = textOf(random, 3, 30);
      const expected = [...corpus.values].filter(([, note]) =>
        words.split(' ').every((word) => note[path].split(' ').includes(word)),
      );
      expect(corpus.idsIn(runAtOnce(corpus.index.matching(path, words)))).toEqual(
        expected.map(([id]) => id).sort(),
      );
    }
  });

  it('is right about the slots that are not written while it matches', () => {
    const random = new Generator(9);
    const corpus = filled(random, 500);
    const written = new Set<number>();
    const steps = corpus.index.matching('body', 'w0 w1 w2');
    let step = steps.next();
    for (; !step.done; step = steps.next())
      for (const slot of churn(corpus, random, 60, 900, 0.2)) written.add(slot);
    const unwritten = (bitmap: Uint32Array) =>
      corpus.idsIn(bitmap).filter((id) => id && !written.has(corpus.ids.indexOf(id)));
    expect(unwritten(step.value).length).toBeGreaterThan(10);
    expect(unwritten(step.value)).toEqual(unwritten(runAtOnce(corpus.index.matching('body', 'w0 w1 w2'))));
  });

  it('uses its room again, and holds none while empty', () => {
    const random = new Generator(6);
    const corpus = notes([['kept', { title: 'kept', body: '', group: 0 }]]);
    const sizes = Array.from({ length: 20 }, (_, round) => {
      const ids = Array.from({ length: 200 }, (_, i) => `p${i}`);
      for (const id of ids)
        corpus.put(id, { title: `${id}r${round + 10}`, body: textOf(random, 12), group: 0 });
      for (const id of ids) corpus.delete(id);
      return corpus.index.memoryBytes;
    });
    // One more page may follow, as the lengths of the lists vary.
    expect(sizes[19]).toBeLessThan(1.6 * sizes[0]!);
    corpus.delete('kept');
    expect(corpus.index.memoryBytes).toBe(0);
  });
});

describe('a saved text index', () => {
  it('is whole again once the writes made during the save are repeated', async () => {
    const random = new Generator(7);
    const corpus = filled(random, 3000, 20_000);
    const written = new Set<number>();
    const frames = await collectFrames(
      corpus.index.save(() => churn(corpus, random, 400, 3200).forEach((slot) => written.add(slot))),
    );
    expect(frames.length).toBeGreaterThan(4);

    corpus.index = new TextIndex(FIELDS);
    expect(await corpus.index.restore(readerOf(frames), (slot) => corpus.ids[slot] !== undefined)).toBe(true);
    expect(frames).toEqual([]);
    for (const slot of written) {
      const id = corpus.ids[slot];
      if (id !== undefined) corpus.index.put(slot, corpus.values.get(id)!);
    }
    await expectAsFresh(corpus, random);
    for (const [id, { body }] of [...corpus.values].filter(([, note], i) => note.body && i % 20 === 0)) {
      expect(corpus.idsIn(runAtOnce(corpus.index.matching('body', body)))).toContain(id);
    }
  });

  it('has no word of a point that was removed or rewritten', async () => {
    const note = (body: string) => ({ title: '', body, group: 0 });
    const corpus = notes([
      ['a', note('shared deleted')],
      ['b', note('shared replaced')],
    ]);
    corpus.delete('a');
    corpus.put('b', note('shared present'));
    const saved = Buffer.concat(await collectFrames(corpus.index.save(carryOn)));
    expect(['shared', 'deleted', 'replaced', 'present'].filter((word) => saved.includes(word))).toEqual([
      'shared',
      'present',
    ]);
  });

  it.each([
    ['another analyzer', (header: string) => header.replace('"analyzer":"', '"analyzer":"0')],
    ['another language', (header: string) => header.replace('none', 'french')],
  ])('is passed over if %s made it', async (_, change) => {
    const [header, ...rest] = await collectFrames(filled(new Generator(8), 10).index.save(carryOn));
    const frames = [Buffer.from(change(header!.toString())), ...rest, Buffer.from('next')];
    const index = new TextIndex(FIELDS);
    expect(await index.restore(readerOf(frames), () => true)).toBe(false);
    expect(index.statistics('w0').documents).toBe(0);
    expect(frames.map(String)).toEqual(['next']);
  });
});
