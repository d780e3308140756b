import initSqlJs from 'sql.js';
import { seededRandom, startServe } from './testing';
import { COLUMNS, RandomSql } from './testing/random-sql';

const STATEMENTS = Number(process.env.STATEMENTS ?? 500);

/** SQLite has 0 and 1 for booleans, and a zero with a sign. */
const plain = (value: unknown) =>
  typeof value === 'boolean' || typeof value === 'number' ? Number(value) + 0 : value;
const sorted = (rows: unknown[][]) => rows.map((row) => JSON.stringify(row)).sort();

it.each([
  { shards: 1, indexes: [] },
  {
    shards: 4,
    indexes: [
      { path: 'price', type: 'number' },
      { path: 'kind', type: 'keyword' },
      { path: 'sold', type: 'boolean' },
    ],
  },
])(
  'gives the rows that SQLite gives for random statements, on $shards shard(s)',
  async ({ shards, indexes }) => {
    const { client } = await startServe({ shards });
    const sql = new RandomSql(seededRandom(shards));
    const tables = sql.rows(400, 12);
    const sqlite = new (await initSqlJs()).Database();
    for (const name of ['items', 'owners'] as const) {
      await client.createCollection({ name, dimension: 0, payload_indexes: indexes });
      await client.upsert({ collection: name, points: tables[name] });
      const columns = Object.entries(COLUMNS[name]);
      sqlite.run(`CREATE TABLE ${name} (id TEXT, ${columns.map((column) => column.join(' ')).join(', ')})`);
      for (const { id, payload } of tables[name])
        sqlite.run(`INSERT INTO ${name} VALUES (?${', ?'.repeat(columns.length)})`, [
          id,
          ...columns.map(([key]) => payload[key] ?? null),
        ]);
    }

    let withRows = 0;
    for (let nth = 0; nth < STATEMENTS; nth++) {
      const { text, isOrdered } = sql.statement();
      const expected = (sqlite.exec(text)[0]?.values ?? []).map((row) => row.map(plain));
      const answer = await client.query({ query: text }).catch((error: unknown) => {
        throw new Error(`${text}: ${String(error)}`);
      });
      const rows = answer.rows.map((row: any) => answer.columns.map((name: string) => plain(row[name])));
      expect({ text, rows: isOrdered ? rows : sorted(rows) }).toEqual({
        text,
        rows: isOrdered ? expected : sorted(expected),
      });
      withRows += Number(expected.length > 1);
    }
    expect(withRows).toBeGreaterThan(STATEMENTS / 2);
  },
);
