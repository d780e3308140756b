import { basename, join, resolve } from 'node:path';
import { z } from 'zod';
import { BenchError } from './data-set';
import { linesOf, objectsIn } from './text-lines';

const LAYOUT = 'A text set is a folder with corpus.jsonl, queries.jsonl and qrels/test.tsv.';
const entry = z.object({ _id: z.string().min(1), title: z.string().default(''), text: z.string() });

export interface JudgedQuery {
  text: string;
  /** The grade of each relevant document, by its id. */
  grades: Map<string, number>;
}

export interface TextSet {
  name: string;
  documents: { id: string; title: string; text: string }[];
  /** Only those that have a relevant document. */
  queries: JudgedQuery[];
}

/** A folder in BEIR's layout: corpus.jsonl, queries.jsonl, and qrels/test.tsv or qrels.tsv. */
export function readBeir(folder: string): TextSet {
  const documents = entriesOf(folder, 'corpus.jsonl').map(({ _id, title, text }) => ({
    id: _id,
    title,
    text,
  }));
  const judged = gradesOf(folder);
  const queries = entriesOf(folder, 'queries.jsonl').flatMap(({ _id, text }) => {
    const grades = judged.get(_id);
    return grades ? [{ text, grades }] : [];
  });
  if (queries.length === 0) throw new BenchError(`${folder}: no query has a relevant document.`);
  return { name: basename(resolve(folder)), documents, queries };
}

/** Normalized discounted cumulative gain of the first `k` ids, with the grade as the gain, as trec_eval has it. */
export function ndcgOf({ grades }: JudgedQuery, ids: readonly string[], k: number): number {
  const gainOf = (gains: number[]): number =>
    gains.slice(0, k).reduce((sum, gain, rank) => sum + gain / Math.log2(rank + 2), 0);
  return gainOf(ids.map((id) => grades.get(id) ?? 0)) / gainOf([...grades.values()].sort((a, b) => b - a));
}

function entriesOf(folder: string, name: string): z.infer<typeof entry>[] {
  return objectsIn(folder, name, LAYOUT, entry, 'the strings "_id" and "text"');
}

function gradesOf(folder: string): Map<string, Map<string, number>> {
  const judged = new Map<string, Map<string, number>>();
  for (const { line, place } of linesOf(folder, [join('qrels', 'test.tsv'), 'qrels.tsv'], LAYOUT)) {
    if (line.startsWith('query-id')) continue;
    const [, query, id, grade] = /^([^\t]+)\t([^\t]+)\t(-?\d+)$/.exec(line) ?? [];
    if (!query || !id)
      throw new BenchError(`${place} is not a query's id, a document's id and a grade, between tabs.`);
    if (Number(grade) > 0)
      judged.set(query, (judged.get(query) ?? new Map<string, number>()).set(id, Number(grade)));
  }
  return judged;
}
