/** Runs what the manual tells users to run, against a server of its own. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { finished, ROOT, startServe, temporaryFolder, TestProcess, type TestServer } from './testing';

const PAGES = ['README.md', 'docs/memory.md', 'docs/typescript.md', 'libs/client/README.md'];
const EXAMPLES = readdirSync(join(ROOT, 'examples')).filter((name) => name.endsWith('.ts'));

let server: TestServer;
beforeAll(async () => {
  server = await startServe();
});

/** Samples may use the same names. */
afterEach(async () => {
  const { body } = await server.rest('GET', '/v1/collections');
  for (const { name } of body.collections) await server.rest('DELETE', `/v1/collections/${name}`);
});

const read = (file: string) => readFileSync(join(ROOT, file), 'utf8');

function blocksOf(page: string, language: string): string[] {
  const blocks = read(page).matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\`$`, 'gms'));
  return Array.from(blocks, ([, code]) =>
    code!
      .replace(/(localhost|127\.0\.0\.1):7420/g, server.grpcAddress)
      .replace(/(localhost|127\.0\.0\.1):7421/g, server.httpAddress),
  );
}

/** A program ends with the lines that it prints, or with some of them. */
async function expectToRun(file: string): Promise<void> {
  const promised = /^\/\/ Prints:\n((?:\/\/.*\n)+)/m.exec(readFileSync(file, 'utf8'));
  if (promised === null) throw new Error(`${file} has no "// Prints:" comment`);
  const env = {
    TSX_TSCONFIG_PATH: join(ROOT, 'examples/run.tsconfig.json'),
    NEARCAST_URL: `http://${server.httpAddress}`,
  };
  const program = new TestProcess(process.execPath, ['--import', require.resolve('tsx'), file], {
    cwd: temporaryFolder(),
    env,
  });
  const { code, stdout, stderr } = await finished(program);
  expect({ code, stderr }).toMatchObject({ code: 0 });
  const lines = promised[1]!
    .replace(/^\/\/ ?/gm, '')
    .trimEnd()
    .split('\n');
  let found = 0;
  for (const line of stdout.split('\n')) if (line === lines[found]) found++;
  expect({ missing: lines.slice(found), stdout }).toEqual({ missing: [], stdout });
}

it.each(EXAMPLES)('runs examples/%s', (name) => expectToRun(join(ROOT, 'examples', name)));

it.each(PAGES)('runs the TypeScript programs of %s', async (page) => {
  const programs = blocksOf(page, 'ts').filter((code) => page === 'README.md' || code.startsWith('import'));
  expect(programs).not.toEqual([]);
  for (const code of programs) {
    const file = join(temporaryFolder(), 'sample.mts');
    writeFileSync(file, code);
    await expectToRun(file);
  }
});

it('runs the curl commands of README.md', async () => {
  const script = blocksOf('README.md', 'sh').filter((code) => /^(post|curl)\b/m.test(code));
  const { code, stdout } = await finished(new TestProcess('sh', ['-ec', script.join('\n')]));
  const answers = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect({ code, errors: answers.filter((answer) => 'error' in answer) }).toEqual({ code: 0, errors: [] });
  expect(answers.find((answer) => 'hits' in answer).hits).toMatchObject([
    { id: 'a', payload: { title: 'Tides' } },
  ]);
});
