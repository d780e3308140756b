import { scratchFolders } from '../testing/files';
import { ndcgOf, readBeir } from './beir';

const folderOf = scratchFolders();
const files = {
  'corpus.jsonl': '{"_id": "a", "title": "A", "text": "one"}\r\n{"_id": "b", "text": "two"}\r\n',
  'queries.jsonl': '{"_id": "1", "text": "first"}\n{"_id": "2", "text": "unjudged"}\n',
  'qrels.tsv': 'query-id\tcorpus-id\tscore\n1\ta\t1\n1\tb\t2\n2\ta\t0\n',
};

describe('a BEIR folder', () => {
  it('gives the judged queries, and grades a ranking', () => {
    const { documents, queries } = readBeir(folderOf(files));
    expect(documents).toEqual([
      { id: 'a', title: 'A', text: 'one' },
      { id: 'b', title: '', text: 'two' },
    ]);
    expect(queries.map(({ text }) => text)).toEqual(['first']);
    expect(ndcgOf(queries[0]!, ['b', 'a'], 10)).toBe(1);
    expect(ndcgOf(queries[0]!, ['a', 'x', 'b'], 10)).toBeCloseTo(2 / 2.6309, 4);
    expect(ndcgOf(queries[0]!, ['a', 'x', 'b'], 1)).toBe(0.5);
  });

  it.each([
    ['corpus.jsonl:2 is not a JSON object', { 'corpus.jsonl': '{"_id": "a", "text": ""}\n{"_id": "b"' }],
    ["qrels.tsv:1 is not a query's id", { 'qrels.tsv': '1 0 a 1' }],
    ['corpus.jsonl is not UTF-8', { 'corpus.jsonl': Buffer.from('{"_id": "a", "text": "é"}', 'latin1') }],
    ['no query has a relevant document', { 'qrels.tsv': '7\ta\t1' }],
  ])('is refused with "%s"', (message, changed) => {
    expect(() => readBeir(folderOf({ ...files, ...changed }))).toThrow(message);
  });
});
