import { isUtf8 } from 'node:buffer';
import { basename, join, resolve } from 'node:path';
import { z } from 'zod';
import { findDataFile, readDataFile } from './data-file';
import { BenchError } from './data-set';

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

/** Each line that is not blank, and where it is. */
function linesOf(folder: string, ...names: string[]): { line: string; place: string }[] {
  const file = findDataFile(folder, ...names);
  if (!file) {
    throw new BenchError(
      `${folder} has no ${names[0]!}. A text set is a folder with corpus.jsonl, queries.jsonl and qrels/test.tsv.`,
    );
  }
  const bytes = readDataFile(file);
  if (!isUtf8(bytes)) throw new BenchError(`${file} is not UTF-8. Save it in that encoding.`);
  const lines = new TextDecoder().decode(bytes).split(/\r\n?|\n/);
  return lines.flatMap((line, at) => (line.trim() === '' ? [] : [{ line, place: `${file}:${at + 1}` }]));
}

function entriesOf(folder: string, name: string): z.infer<typeof entry>[] {
  return linesOf(folder, name).map(({ line, place }) => {
    try {
      return entry.parse(JSON.parse(line));
    } catch {
      throw new BenchError(`${place} is not a JSON object with the strings "_id" and "text".`);
    }
  });
}

function gradesOf(folder: string): Map<string, Map<string, number>> {
  const judged = new Map<string, Map<string, number>>();
  for (const { line, place } of linesOf(folder, join('qrels', 'test.tsv'), 'qrels.tsv')) {
    if (line.startsWith('query-id')) continue;
    const [, query, id, grade] = /^([^\t]+)\t([^\t]+)\t(-?\d+)$/.exec(line) ?? [];
    if (!query || !id)
      throw new BenchError(`${place} is not a query's id, a document's id and a grade, between tabs.`);
    if (Number(grade) > 0)
      judged.set(query, (judged.get(query) ?? new Map<string, number>()).set(id, Number(grade)));
  }
  return judged;
}
