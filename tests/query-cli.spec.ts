import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, finished, launch, startServe, temporaryFolder, type TestServer } from './testing';

/** Runs its arguments on a pseudo-terminal, and ends as they do. */
const ON_TERMINAL = [
  'python3',
  '-c',
  'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))',
];
const [UP, CTRL_C, CTRL_D] = ['\x1b[A', '\x03', '\x04'];
/** Every path among twelve points that all know each other. */
const ENDLESS = 'MATCH (a)-[*]->(b) RETURN COUNT(*);';

let server: TestServer;
let folder: string;

beforeAll(async () => {
  server = await startServe();
  folder = temporaryFolder();
  const post = (path: string, body: object) => server.rest('POST', `/v1/collections${path}`, body);
  const ids = Array.from({ length: 12 }, (_, n) => `p${n}`);
  await post('', { name: 'people', dimension: 0, multi_tenant: true });
  await post('/people/points/upsert', {
    tenant: 'alice',
    points: ids.map((id, n) => ({ id, payload: { n, name: n === 0 ? 'a;\x1b[2J' : `name ${n}` } })),
  });
  await post('/people/edges/add', {
    tenant: 'alice',
    edges: ids.flatMap((source) => ids.map((target) => ({ source, label: 'KNOWS', target }))),
  });
});

const start = (args: string[], under?: string[], env?: object) =>
  launch(['query', ...args], {
    cwd: folder,
    under,
    hasInput: true,
    env: { NEARCAST_URL: server.httpAddress, ...env },
  });
const query = (...args: string[]) => finished(start([...args, '--tenant', 'alice']));
function piped(input: string, ...args: string[]) {
  writeFileSync(join(folder, 'input.sql'), input);
  return finished(start(args, ['sh', '-c', 'cat input.sql | "$@"', 'sh']));
}

describe('one statement', () => {
  it('prints a harmless table, with parameters from flags and a file', async () => {
    writeFileSync(join(folder, 'params.json'), '\ufeff{"most": 9, "ids": ["p0", "p1", "p2"]}');
    const statement = 'SELECT name, n, $tag AS tag FROM people WHERE id IN $ids AND n < $most';
    const { code, stdout } = await query(
      statement,
      '--params=@params.json',
      '--param=most=2',
      '--param=tag=007',
    );
    expect([code, ...stdout.split('\n').slice(0, 5)]).toEqual([
      0,
      'name         n  tag',
      '-----------  -  ---',
      'a;\\u001b[2J  0  007',
      'name 1       1  007',
      expect.stringMatching(/^\(2 rows/),
    ]);
  });

  it.each([
    [1, ['SELECT id\nFROM people WHERE n = = 1'], 'column 23: .*\n  FROM people WHERE n = = 1\n {24}\\^\n$'],
    [1, ['SELECT id FROM people', '--max-rows=3'], 'max_rows'],
    [2, ['SELECT id FROM people', '--param=most'], 'expected name=value'],
    [2, ['SELECT id FROM people', '--params=@none.json'], 'cannot read none.json'],
  ])('exits with %i after %j', async (code, args, message) => {
    expect(await query(...args)).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(message) });
  });
});

describe('standard input', () => {
  it('runs statements and commands in order, the last without a ;', async () => {
    const input = `\ufeff\\tenant alice\r\n\\param id = p3\r\nSELECT n FROM people -- one; two\r\nWHERE name LIKE 'a;%'; /* ; */ MATCH (a {id: $id})-->(b)\r\nRETURN COUNT(*) AS n`;
    const { code, stdout } = await piped(input, '--collection=people', '--json');
    const rows = stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line).rows);
    expect([code, rows]).toEqual([0, [[{ n: 0 }], [{ n: 12 }]]]);
  });

  it('stops at the first error, and names where its statement starts', async () => {
    const count = 'SELECT COUNT(*) FROM people;\n';
    const { code, stdout, stderr } = await piped(
      `${count}\nSELECT id\nFROM absent;\n${count}`,
      '--tenant=alice',
    );
    expect([code, stdout.match(/1 row/g), stderr]).toEqual([
      1,
      ['1 row'],
      expect.stringMatching(/from line 3: .*absent/),
    ]);
  });
});

describe('the prompt', () => {
  async function open(state: string, ...args: string[]) {
    const running = start(args, ON_TERMINAL, { XDG_STATE_HOME: state, TERM: 'xterm' });
    const enter = async (keys: string, expected: RegExp) => {
      running.stdout = '';
      running.type(keys);
      await running.printed(expected, 20_000);
    };
    await running.printed(/> /);
    const leave = async (keys: string) => {
      running.type(keys);
      expect(await running.exited).toMatchObject({ code: 0 });
    };
    return { enter, leave };
  }
  const queriesThatEnded = async (code: string) =>
    (await server.rest('GET', '/metrics')).text.includes(`method="QueryService.Query",code="${code}"`);
  const isQueryRunning = async () =>
    /router_admission_running\{limit="reads"\} 1/.test((await server.rest('GET', '/metrics')).text);

  it('outlasts errors and Ctrl-C, and recalls whole statements in its next run', async () => {
    const state = temporaryFolder();
    const first = await open(state);
    await first.enter('\\tenant alice\r\\collection people\r', /people\/alice> /);
    await first.enter('SELECT FROM;\r', /error: .*\r\n {2}SELECT FROM\r\n {9}\^[^]*alice> /);
    await first.enter("SELECT 'open;\r", /\.\.\.> /);
    await first.enter(`more${CTRL_C}`, /\^C[^]*alice> /);

    await first.enter(`${ENDLESS}\r`, /COUNT/);
    await eventually(isQueryRunning);
    await first.enter(CTRL_C, /Cancelled[^]*alice> /);
    await eventually(() => queriesThatEnded('CANCELLED'));

    await first.enter('SELECT name -- of one;\rFROM people WHERE n = 7;\r', /name 7[^]*alice> /);
    await first.leave(CTRL_D);
    const path = join(state, 'nearcast', 'query-history');
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect(readFileSync(path, 'utf8')).toContain(`${ENDLESS}\nSELECT name FROM people WHERE n = 7;\n`);

    const second = await open(state, '--tenant=alice');
    await second.enter(`${UP}\r`, /name 7[^]*alice> /);
    await second.leave('\\quit\r');
  });

  it('writes no history when told so', async () => {
    const state = temporaryFolder();
    const { enter, leave } = await open(state, '--no-history');
    await enter('\\param a=[1]\r\\show\r', /\$a: \[1\][^]*> /);
    await enter('help\r', /\\collection[^]*> /);
    await leave('exit\r');
    expect(existsSync(join(state, 'nearcast'))).toBe(false);
  });
});
