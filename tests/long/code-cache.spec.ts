import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, finished, rest, ROOT, temporaryFolder, TestProcess } from '../testing';

const SERVE = ['serve', '--grpc-port=0', '--http-port=0', '--log-format=json'];

function copyOfInstallation(): string {
  const folder = temporaryFolder();
  for (const part of ['bin', 'dist', 'package.json'])
    cpSync(join(ROOT, part), join(folder, part), { recursive: true });
  for (const part of ['libs', 'node_modules']) symlinkSync(join(ROOT, part), join(folder, part));
  return folder;
}

const start = (cwd: string, args: string[], nodeFlags: string[] = []) =>
  new TestProcess(process.execPath, [...nodeFlags, 'bin/nearcast.js', ...args], {
    cwd,
    env: { NODE_DEBUG: 'nearcast' },
  });

/** Help is looked up under its command's name, and ends at once. */
async function lookUp(cwd: string, ...nodeFlags: string[]): Promise<string | undefined> {
  const { code, stdout, stderr } = await finished(start(cwd, ['serve', '--help'], nodeFlags));
  expect({ code, stdout }).toEqual({ code: 0, stdout: expect.stringContaining('--grpc-port') });
  return /code cache (\w+)/.exec(stderr)?.[1];
}

async function serveUntil(cwd: string, line: string): Promise<void> {
  const server = start(cwd, SERVE);
  const { http } = await server.ready();
  await eventually(() => server.stderr.includes(line));
  expect((await rest(http, 'GET', '/v1/cluster')).status).toBe(200);
  expect(await server.stop()).toMatchObject({ code: 0 });
}

describe('the code cache', () => {
  it('is saved by a server, and used only while it, the bundle and the flags are unchanged', async () => {
    const cwd = copyOfInstallation();
    await serveUntil(cwd, 'code cache saved');
    await serveUntil(cwd, 'code cache hit');
    expect(await lookUp(cwd, '--max-old-space-size=200')).toBe('miss');

    const file = join(cwd, '.cache', readdirSync(join(cwd, '.cache'))[0]!);
    const sound = readFileSync(file);
    const flipped = Buffer.from(sound);
    flipped[sound.length >> 1]! ^= 1;
    for (const damaged of [flipped, sound.subarray(0, 1000), '']) {
      writeFileSync(file, damaged);
      expect(await lookUp(cwd)).toBe('miss');
    }
    writeFileSync(file, sound);
    expect(await lookUp(cwd)).toBe('hit');

    const bundle = join(cwd, 'dist', 'main.js');
    writeFileSync(bundle, readFileSync(bundle, 'utf8').replace('Example:', 'EXAMPLE:'));
    expect(await lookUp(cwd)).toBe('miss');
  });

  it('does no harm where it cannot be saved', async () => {
    const cwd = copyOfInstallation();
    writeFileSync(join(cwd, '.cache'), 'not a folder');
    await serveUntil(cwd, 'code cache unsaved');
  });
});
