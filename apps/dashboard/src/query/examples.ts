import type { Collection, Point } from '@nearcast/client';
import { vectorText } from '../api/typed-input';
import type { Question } from './use-statement';

export interface Example extends Question {
  title: string;
}

/** In quotes, any name is taken, a keyword too. */
const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;
const pathOf = (path: string): string => ['payload', ...path.split('.').map(quoted)].join('.');

/** Statements that fit a collection. One of its points, if there is any, gives them their parameters. */
export function examplesFor(collection: Collection, point: Point | undefined): Example[] {
  const from = `FROM ${quoted(collection.name)}`;
  const payload = point?.payload ?? {};
  const examples: Example[] = [];
  const add = (title: string, lines: string[], params = ''): void =>
    void examples.push({ title, statement: lines.join('\n'), params });

  add('First points', [`SELECT * ${from}`, 'LIMIT 20']);
  const groupedBy =
    collection.payloadIndexes.find(({ type }) => type === 'keyword')?.path ??
    Object.keys(payload).find((key) => /^\w+$/.test(key) && typeof payload[key] === 'string');
  if (groupedBy !== undefined) {
    const select = `SELECT ${pathOf(groupedBy)} AS value, COUNT(*) AS points ${from}`;
    add('Count by value', [select, 'GROUP BY 1', 'ORDER BY points DESC LIMIT 20']);
  }
  if (point !== undefined && point.vector.length > 0)
    add(
      'Nearest',
      [`SELECT * ${from}`, 'WHERE vector NEAR $q', 'LIMIT 10'],
      `{"q": ${vectorText(point.vector)}}`,
    );
  const [textField] = collection.textFields;
  if (textField !== undefined) {
    const text = payload[textField.path];
    const words = (typeof text === 'string' ? /\p{L}{5,}/u.exec(text)?.[0] : undefined) ?? 'example';
    const where = `WHERE ${pathOf(textField.path)} MATCH $words`;
    add('Words', [`SELECT * ${from}`, where, 'LIMIT 10'], `{"words": "${words}"}`);
  }
  add('Edges', ['MATCH (a)-[e]->(b)', 'RETURN a.id, TYPE(e) AS label, b.id', 'LIMIT 20']);
  add('Most linked', ['MATCH (a)-->(b)', 'RETURN b.id, COUNT(*) AS links', 'ORDER BY links DESC LIMIT 20']);
  return examples;
}
