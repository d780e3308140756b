import type { JsonObject } from '@nearcast/proto';
import fc from 'fast-check';
import { runAtOnce } from '../filters/steps';
import { carryOn, Corpus } from '../testing/term-corpus';
import { Analyzer } from './analyzer';
import { checkQueryText, LANGUAGES, textAt, TextIndex, textMatcher } from './index';
import { wordsOf } from './words';

const words = (text: string) => Array.from(wordsOf(text), (word) => word.text);
const terms = (language: string, text: string) =>
  [...Analyzer.of(language).tokensOf(text)].flatMap((token) => token.terms);
const corpusOf = (language: string, texts: string[]) =>
  new Corpus(
    new TextIndex([{ path: 'body', language }]),
    texts.map((body): [string, { body: string }] => [body, { body }]),
  );

/** Whether ranking, `$text` with an index and `$text` without one find the text. */
async function finds(language: string, text: string, query: string) {
  const corpus = corpusOf(language, [text]);
  return [
    (await corpus.top(corpus.index.query(query), 1)).length === 1,
    corpus.idsIn(runAtOnce(corpus.index.matching('body', query))).length === 1,
    runAtOnce(textMatcher({ path: 'body', language }, query)(text)),
  ];
}

describe('word breaking', () => {
  it.each([
    ['ASCII', 'aZ09.,;\'_- \n"/@`[{'],
    ['other alphabets', 'aéßЖλبक7٣.,’_ —«'],
  ])('agrees with Intl.Segmenter on %s', (_, alphabet) => {
    const segmenter = new Intl.Segmenter('en', { granularity: 'word' });
    const hasLetter = (word: string) => /[\p{L}\p{N}]/u.test(word);
    fc.assert(
      fc.property(
        fc.string({ unit: fc.constantFrom(...Array.from(alphabet)), maxLength: 30, size: 'max' }),
        (text) => {
          const segments = Array.from(segmenter.segment(text), ({ segment }) => segment);
          expect(words(text).filter(hasLetter)).toEqual(segments.filter(hasLetter));
        },
      ),
      { seed: 1, numRuns: 500 },
    );
  });

  it('cuts a long Thai text only between words', () => {
    const sentence = ['ฉัน', 'ชอบ', 'กิน', 'ข้าว'];
    expect(words(sentence.join('').repeat(100))).toEqual(Array.from({ length: 100 }, () => sentence).flat());
  });

  it('bounds the length of a word, and still finds it', async () => {
    expect(words(`${'x'.repeat(300)} y`).map((word) => word.length)).toEqual([128, 128, 44, 1]);
    expect(await finds('none', `key ${'ab'.repeat(200)} end`, 'ab'.repeat(200))).toEqual([true, true, true]);
  });

  it('joins no word to the character after a Hangul filler', async () => {
    expect(await finds('none', '안녕 world', 'world \u3164안녕')).toEqual([true, true, true]);
  });

  it.each(LANGUAGES)('takes any text in %s', (language) => {
    const unit = fc.oneof(
      fc.string({ unit: 'binary', maxLength: 2 }),
      fc.constantFrom(...Array.from("aeiouy' sßıйλक")),
    );
    fc.assert(
      fc.property(fc.string({ unit, size: 'medium' }), (text) => {
        expect(terms(language, text).filter((term) => typeof term !== 'string' || term === '')).toEqual([]);
      }),
      { seed: 1, numRuns: 20 },
    );
    expect(terms(language, 'constructor __proto__ toString valueOf')).toHaveLength(4);
  });
});

describe('a text is found', () => {
  it.each([
    ['english', 'She was RUNNING home', 'runs'],
    ['english', 'Ada’s notes', 'ada'],
    ['english', 'a naïve café', 'NAIVE cafes'],
    ['english', 'a naive cafe', 'naïve cafe\u0301'],
    ['english', "à l'école", 'ecole'],
    ['english', 'ＦＵＬＬ ﬁle', 'full file'],
    ['english', 'hy\u00adphen', 'hyphen'],
    ['english', 'To be or not to be', 'not to be'],
    ['english', '我爱北京天安门', '北京'],
    ['english', '中华人民共和国成立了', '人民'],
    ['english', '研究生命的起源', '研究生'],
    ['english', '研究生命的起源', '生命'],
    ['english', '我家的猫很可爱', '猫'],
    ['english', '𠮷野家で食べる', '𠮷野'],
    ['english', '東京都に住んでいます', '東京'],
    ['english', 'ベクトルデータベースを使う', 'データ'],
    ['english', 'ﾃﾞｰﾀﾍﾞｰｽ', 'データベース'],
    ['english', '新しいiPhone15を買った', 'iphone15 買った'],
    ['english', '서울에서 만나요', '서울'],
    ['english', '한국어'.normalize('NFD'), '한국'],
    ['english', 'ฉันชอบดื่มน้ำiPhoneรุ่นใหม่', 'น้ำ iphone'],
    ['none', 'Straße in Łódź, Tromsø', 'STRASSE lodz tromso'],
    ['none', 'İSTANBUL’da ırmak', 'istanbul IRMAK'],
    ['none', 'Tiếng Việt ở Đà Nẵng', 'tieng viet da nang'],
    ['none', 'οδός', 'ΟΔΟΣ'],
    ['none', 'ёлка за\u0301мок', 'елка замок'],
    ['none', 'كِتَاب أحمد', 'كتاب احمد'],
    ['none', 'שָׁלוֹם', 'שלום'],
    ['arabic', 'الكتاب', 'كتاب'],
    ['armenian', 'գրքերում', 'գրքեր'],
    ['danish', 'bilerne', 'bil'],
    ['dutch', 'katten', 'kat'],
    ['finnish', 'taloissa', 'talo'],
    ['french', 'les nationalités', 'nationalite'],
    ['french', 'ils mangèrent', 'manger'],
    ['french', 'ils mangèrent', 'mangerent'],
    ['german', 'in den Häusern', 'Haus'],
    ['greek', 'ανθρώπους', 'άνθρωπος'],
    ['hindi', 'लड़कों', 'लड़का'],
    ['hungarian', 'házakban', 'ház'],
    ['indonesian', 'membaca', 'baca'],
    ['irish', 'bhfear', 'fear'],
    ['italian', 'gatti', 'gatto'],
    ['lithuanian', 'knygomis', 'knyga'],
    ['nepali', 'किताबहरू', 'किताब'],
    ['norwegian', 'bilene', 'bil'],
    ['portuguese', 'informações', 'informação'],
    ['portuguese', 'informações', 'informacoes'],
    ['romanian', 'orașului', 'orașe'],
    ['russian', 'книгами', 'книга'],
    ['serbian', 'knjigama', 'knjiga'],
    ['spanish', 'información', 'informacion'],
    ['spanish', 'informaciones', 'información'],
    ['swedish', 'bilarna', 'bil'],
    ['tamil', 'மரங்களில்', 'மரங்கள்'],
    ['turkish', 'kitapları', 'kitap'],
  ])('in %s: "%s" by "%s"', async (language, text, query) => {
    expect(await finds(language, text, query)).toEqual([true, true, true]);
  });
});

describe('a text is not found', () => {
  it.each([
    ['none', 'running', 'run'],
    ['none', 'мой', 'мои'],
    ['none', 'かき', 'かぎ'],
    ['none', 'कल', 'काल'],
    ['none', 'ข้าว', 'ขาว'],
    ['english', '东京', '北京'],
    ['english', '东北。京城', '北京'],
    ['english', 'the dog', 'the cat'],
    ['english', 'pi is 3.14', '14'],
    ['english', 'anything!', ' ?! '],
  ])('in %s: "%s" by "%s"', async (language, text, query) => {
    expect(await finds(language, text, query)).toEqual([false, false, false]);
  });
});

describe('a query', () => {
  it('ranks by a word of one ideograph within a sentence', async () => {
    const corpus = corpusOf('chinese', ['猫很可爱', '狗很可爱']);
    expect((await corpus.top(corpus.index.query('喜欢猫'), 10)).map(({ id }) => id)).toEqual(['猫很可爱']);
  });

  it('is read in the language of each field, and `$text` keeps to its own', async () => {
    const index = new TextIndex([
      { path: 'en', language: 'english' },
      { path: 'notes.de', language: 'german' },
    ]);
    const corpus = new Corpus<JsonObject, TextIndex>(index, [
      ['a', { en: 'running' }],
      ['b', { notes: [{ de: 'Häuser' }, { de: ['Gärten', 7, null] }] }],
      ['c', { en: 7, notes: 'running', other: 'Haus' }],
    ]);
    expect((await corpus.top(index.query('runs Hauses'), 10)).map(({ id }) => id)).toEqual(['a', 'b']);
    expect(corpus.idsIn(runAtOnce(index.matching('notes.de', 'Haus Garten')))).toEqual(['b']);
    expect(corpus.idsIn(runAtOnce(index.matching('en', 'haus')))).toEqual([]);
    expect(textAt(corpus.values.get('b')!, 'notes.de')).toBe('Häuser\nGärten');
    expect(index.statistics('').documents).toBe(2);
  });

  it('is refused past its limits', () => {
    const field = { path: 'body', language: 'none' };
    const distinct = (length: number) => Array.from({ length }, (_, i) => `w${i}`).join(' ');
    for (const check of [(text: string) => checkQueryText(text, [field]), textMatcher.bind(null, field)]) {
      check(distinct(1024));
      expect(() => check(distinct(1025))).toThrow('has 1025 different terms, but the limit is 1024');
      expect(() => check(' '.repeat(16_385))).toThrow('has 16385 characters, but the limit is 16384');
    }
  });
});

describe('a long text', () => {
  const body = 'the quick brown foxes '.repeat(40_000);

  it('is analysed in turns with the event loop, and still found', async () => {
    const corpus = corpusOf('english', ['older']);
    let turns = 0;
    let turn = setImmediate(function count() {
      turns++;
      turn = setImmediate(count);
    });
    const analyzed = await corpus.index.analyze({ body }, carryOn);
    clearImmediate(turn);
    expect(turns).toBeGreaterThan(0);
    corpus.index.put(0, { body }, analyzed);
    expect(corpus.index.statistics('fox older')).toEqual({
      documents: 1,
      words: 160_000,
      frequencies: [1, 0],
    });
  });

  it('stops being analysed once that is cancelled', async () => {
    let steps = 0;
    const check = () => {
      if (++steps === 3) throw new Error('cancelled');
    };
    await expect(corpusOf('english', []).index.analyze({ body }, check)).rejects.toThrow('cancelled');
  });
});
