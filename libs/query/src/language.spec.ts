import { Status, StatusError } from '@nearcast/platform';
import { encodeStruct, type JsonObject } from '@nearcast/proto';
import fc from 'fast-check';
import { explain, FragmentRun, parseStatement, planStatement } from '.';

const settings = {
  ...{ dimension: 2, metric: 'cosine', type: 'hnsw', m: 16, efConstruction: 200, quantization: 'int8' },
  ...{ multiTenant: false, defaultTtlSeconds: 0 },
  payloadIndexes: [{ path: 'at', type: 'datetime' }],
  textFields: [{ path: 'body', language: 'english' }],
} as any;
const table = { name: 'docs', settings };
const PARAMS = { q: [1, 0], list: [1, 'a', null], s: 'text', n: 3, object: { $gt: 1 } };

async function plan(text: string, params: JsonObject = PARAMS) {
  const statement = await parseStatement(text);
  return planStatement(statement, {
    main: table,
    joined: statement.joins.map(() => table),
    params,
    maxRows: 100,
  });
}

async function errorOf(text: string, params?: JsonObject) {
  const error = await plan(text, params).catch((thrown: unknown) => thrown);
  expect(error).toMatchObject({ name: 'StatusError', code: Status.INVALID_ARGUMENT });
  return (error as Error).message.replace(/^query, /, '');
}

it.each([
  ['', 'line 1, column 1: expected EXPLAIN, SELECT or MATCH, but found the end of the statement'],
  [
    'DELETE FROM docs',
    'line 1, column 1: expected EXPLAIN, SELECT or MATCH, but found "DELETE". Statements only read',
  ],
  [
    'SELECT FROM docs',
    'line 1, column 8: expected an expression, DISTINCT or "*", but found "FROM". As a name, that word needs double quotes',
  ],
  ['SELECT a b c FROM docs', 'line 1, column 12: expected "," or FROM, but found "c"'],
  ["SELECT '😀',\r\n  '😀' x y", 'line 2, column 9: expected "," or FROM, but found "y"'],
  [
    'SELECT a FROM docs WHERE a BETWEEN 1 OR 2',
    'line 1, column 38: expected an operator or AND, but found "OR"',
  ],
  ['SELECT a FROM docs WHERE a IS 1', 'line 1, column 31: expected NOT or NULL, but found "1"'],
  ['SELECT a FROM docs ORDER a', 'line 1, column 26: expected BY, but found "a"'],
  [
    'SELECT a FROM docs; SELECT 1',
    'line 1, column 21: expected the end of the statement, but found "SELECT"',
  ],
  ['MATCH (a)-[:X*1..2->(b) RETURN a', 'line 1, column 19: expected "{" or "]", but found "-"'],
  ["SELECT 'open FROM docs", "line 1, column 8: expected the ' that closes this one"],
  ['SELECT a /* FROM docs', 'line 1, column 10: expected the "*/" that ends this comment'],
  ['SELECT a FROM docs WHERE a = ?', 'line 1, column 30: expected a parameter with a name, such as $name'],
])('says where %j is wrong, and what could stand there', async (text, message) => {
  expect(await errorOf(text)).toBe(message);
});

it.each([
  ['SELECT $missing FROM docs', 'column 8: params has no "missing"'],
  ['SELECT $constructor FROM docs', 'params has no "constructor"'],
  ['SELECT 9007199254740993 FROM docs', 'beyond 2^53'],
  ['SELECT FOO(a) FROM docs', 'there is no function "FOO": expected COUNT'],
  ['SELECT ROUND(a, 1, 2) FROM docs', 'ROUND takes 1 to 2 arguments'],
  ['SELECT a, COUNT(*) FROM docs', 'column 8: this differs within a group'],
  ['SELECT a FROM docs WHERE COUNT(*) > 1', 'COUNT cannot stand in WHERE'],
  ['SELECT SUM(MAX(a)) FROM docs', 'MAX cannot stand in another aggregate'],
  ['SELECT COUNT(*) FROM docs GROUP BY 1', 'an aggregate cannot stand in GROUP BY'],
  ['SELECT DISTINCT a FROM docs ORDER BY b', 'ORDER BY can use only the columns'],
  ['SELECT a FROM docs ORDER BY 2', 'there is no column number 2'],
  ['SELECT a AS x, b AS x FROM docs', 'two columns are named "x"'],
  ['SELECT a FROM docs LIMIT -1', 'LIMIT must be a whole number from 0'],
  [
    'SELECT a FROM docs d JOIN docs e ON e.a = d.a',
    'is joined by its id: expected a condition such as e.id = ...',
  ],
  ['SELECT a FROM docs JOIN docs ON docs.id = a', '"docs" is already in use'],
  ["SELECT a FROM docs WHERE at > 'soon'", 'column 26: expected a date'],
  ["SELECT a FROM docs WHERE a CONTAINS 'x'", 'CONTAINS needs a text field'],
  ["SELECT a FROM docs WHERE a LIKE 'x!' ESCAPE '!'", 'the pattern ends with its escape character'],
  ['SELECT a FROM docs WHERE a IN $n', 'expected an array after IN'],
  [
    'SELECT a FROM docs WHERE vector NEAR [1, 2, 3]',
    'the vector has 3 values, but collection "docs" has dimension 2',
  ],
  ['SELECT a FROM docs WHERE vector NEAR $q OR a = 1', 'NEAR ranks the rows'],
  [
    "SELECT a FROM docs WHERE title MATCH 'x'",
    '"title" is not among the text_fields of collection "docs": expected body',
  ],
  ['SELECT COUNT(*) FROM docs WHERE vector NEAR $q', 'WITH (k = 100)'],
  ['SELECT a FROM docs WHERE vector NEAR $q USING FUSION best', 'the fusion must be rrf, average'],
  [
    'SELECT a FROM docs WHERE vector NEAR $q WITH (speed = 1)',
    'expected k, quality, target_recall, ef or max_shards',
  ],
  ['SELECT a FROM docs USING FUSION rrf', 'USING FUSION needs a NEAR or a MATCH'],
  [
    'MATCH (a) WHERE a.name = "Ann" RETURN a',
    '"Ann" is not a variable: expected a. A string takes single quotes',
  ],
  ['SELECT a FROM docs WHERE kind = "tech"', 'column 33: a string takes single quotes'],
  ['SELECT a FROM docs WHERE kind IN ("a", "b")', 'a string takes single quotes'],
  ['MATCH (a {name: "Ann"}) RETURN a', 'A string takes single quotes'],
  ['SELECT a * 2 AS twice FROM docs WHERE twice > 1', 'WHERE cannot use the alias "twice"'],
  ['SELECT docs.a FROM docs d', 'collection "docs" goes by its alias "d"'],
  ['SELECT a FROM docs WHERE a IN ($list)', 'stands alone: IN $list'],
  ['SELECT a FROM docs WHERE id BETWEEN 1 AND 5', 'an id is a string'],
  ["SELECT a FROM docs ORDER BY 'a'", 'the same for every row'],
  ['SELECT a FROM docs ORDER BY $s', 'the same for every row'],
  ['SELECT a + 1 AS b FROM docs ORDER BY b.c', 'which has no fields'],
  ['SELECT a FROM my-docs', 'A name with "-" needs double quotes'],
  ['SELECT a FROM docs WHERE a IN (SELECT b FROM docs)', 'There are no subqueries'],
  ['SELECT CASE WHEN a THEN 1 END FROM docs', 'There is no CASE'],
  ["SELECT a FROM docs WHERE a ILIKE 'x'", 'LIKE already takes any case'],
  ["MATCH (a) WHERE a.name STARTS WITH 'A' RETURN a", "Write LIKE 'a%'"],
  ['MATCH (a) WHERE a:Person RETURN a', "'Label' IN a._labels"],
  ['MATCH (a)-->(b), (a)-->(c) RETURN a', 'one pattern, which is one chain'],
  ['OPTIONAL MATCH (a) RETURN a', 'There is no OPTIONAL MATCH'],
  ['MATCH p = (a)-[*]->(b) RETURN p', 'A path is named inside its link'],
  ['MATCH (a)-[p*]->(b) RETURN p.weight', '"p" is a path'],
  ['MATCH (a)-[*3..2]->(b) RETURN a', 'no path has at least 3 edges and at most 2'],
])('refuses %s', async (text, message) => {
  expect(await errorOf(text)).toContain(message);
});

it.each([
  ['parentheses', `${'('.repeat(30_000)}1${')'.repeat(30_000)}`, 'nest deeper than the limit of 32'],
  ['lists', '['.repeat(60_000), 'nest deeper than the limit of 32'],
  ['negations', `${'NOT '.repeat(15_000)}a`, 'deeper than the limit of 128 operators'],
  ['signs', `${'- '.repeat(30_000)}a`, 'deeper than the limit of 128 operators'],
  ['sums', `a${'+a'.repeat(30_000)}`, 'deeper than the limit of 128 operators'],
  ['alternatives', `a${' OR a'.repeat(12_000)}`, 'more than the limit of 4096 names'],
  [
    'ranges, each of which repeats its subject',
    `${'('.repeat(31)}a${' BETWEEN 1 AND 2)'.repeat(31)}`,
    'more than the limit of 4096 names',
  ],
  ['uses of a large parameter', `a IN (${'$large, '.repeat(5000)}1)`, 'pass the limit of 4194304 bytes'],
  [
    'copies of a large parameter',
    Array.from({ length: 500 }, (_, n) => `LENGTH([$large, ${n}]) = a`).join(' OR '),
    'pass the limit of 4194304 bytes',
  ],
  ['open comments', '/* '.repeat(20_000), 'column 26: expected the "*/"'],
  ['characters', `'${'x'.repeat(70_000)}'`, 'the limit is 65536'],
])('refuses very many %s', async (_, condition, message) => {
  expect(await errorOf(`SELECT a FROM docs WHERE ${condition}`, { large: 'x'.repeat(1 << 20) })).toContain(
    message,
  );
});

it.each([
  ['string', 'x'.repeat(1 << 20), 40],
  ['object', Object.fromEntries(Array.from({ length: 20_000 }, (_, nth) => [`k${nth}`, nth])), 8],
])('refuses to go through a large %s again and again for one row', async (_, a, times) => {
  const run = async (length: number) => {
    const columns = Array.from({ length }, (_, nth) => `LENGTH(a) AS c${nth}`);
    const { fragment } = await plan(`SELECT ${columns.join(', ')} FROM docs`);
    new FragmentRun(fragment, () => undefined).add({
      id: '1',
      payload: encodeStruct({ a }),
      vector: new Float32Array(),
    });
  };
  await run(times / 2);
  await expect(run(times)).rejects.toThrow('more than the limit of 32 MiB');
});

it('plans and runs whatever it accepts, and refuses the rest with a place', async () => {
  const seeds = [
    "SELECT DISTINCT id , a . b [ 0 ] AS x , * FROM docs d WHERE vector NEAR $q AND body MATCH 'raft' AND a NOT IN ( 1 , $n ) USING FUSION rrf ( k = 3 ) LIMIT 5 WITH ( k = 9 )",
    "SELECT a , COUNT ( * ) AS n , AVG ( DISTINCT b * - 2 ) FROM docs WHERE b BETWEEN 1 AND 2 OR NOT ( s LIKE 'a%' AND at IS NULL ) GROUP BY a HAVING n > 1 ORDER BY 2 DESC NULLS LAST OFFSET 1",
    "SELECT LOWER ( s ) || $s , SIMILARITY ( vector , $q ) , [ a , 1 ] FROM docs WHERE a IN $list AND body CONTAINS 'x' AND id = 1 OR b < $object",
    'EXPLAIN SELECT d . * , e . id FROM docs d LEFT JOIN docs e ON e . id = d . a AND e . b > 1 ORDER BY at',
    'MATCH ( a : A { b : 1 } ) - [ p : X | Y * 1 .. 3 { w : $n } ] - > ( b ) < - [ e ] - ( a ) JOIN docs j ON j . id = b . id WHERE a . vector NEAR $q AND e . w > b . w RETURN b , LENGTH ( p ) , TYPE ( e ) SKIP 1',
  ].map((text) => text.split(' '));
  const token = fc.oneof(
    { weight: 9, arbitrary: fc.constantFrom(...new Set(seeds.flat())) },
    fc.string({ unit: 'binary', maxLength: 3 }),
  );
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.array(token, { maxLength: 2 })), { maxLength: 3 });
  const point = {
    id: '1',
    payload: encodeStruct({ a: { b: [1] }, b: 1.5, s: 'Ab', at: 'x' }),
    vector: Float32Array.of(1, 1),
  };
  const outcomes = { planned: 0, refused: 0 };
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...seeds), edits, async (seed, changes) => {
      const tokens = [...seed];
      for (const [at, count, added] of changes) tokens.splice(at % (tokens.length || 1), count, ...added);
      try {
        const planned = await plan(tokens.join(' '));
        expect(explain(planned).length).toBeGreaterThan(1);
        if (planned.isOnShards)
          new FragmentRun(JSON.parse(JSON.stringify(planned.fragment)), () => undefined).add(point);
        outcomes.planned++;
      } catch (error) {
        if (!(error instanceof StatusError)) throw error;
        expect(error.message).toMatch(/^query, line \d+, column \d+: (?!expected ,)/);
        outcomes.refused++;
      }
    }),
    { seed: 1, numRuns: Number(process.env.STATEMENTS ?? 5000) },
  );
  expect(Math.min(outcomes.planned, outcomes.refused)).toBeGreaterThan(1000);
});
