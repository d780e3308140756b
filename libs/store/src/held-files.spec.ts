import { mkdtempSync, readdirSync, readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { HeldFiles } from './held-files';

const onLinux = process.platform === 'linux' ? it : it.skip;

onLinux('holds tables and logs open until they are deleted, and none once it is closed', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'held-'));
  const targetOf = (handle: string) => {
    try {
      return readlinkSync(`/proc/self/fd/${handle}`);
    } catch {
      return '';
    }
  };
  const openNames = () =>
    readdirSync('/proc/self/fd')
      .map(targetOf)
      .filter((target) => target.startsWith(`${folder}/`))
      .map((target) => basename(target))
      .sort();
  for (const name of ['000005.ldb', '000006.log', 'LOCK']) writeFileSync(join(folder, name), name);

  const held = new HeldFiles(folder);
  while (openNames().length < 2) await sleep(10);
  expect(openNames()).toEqual(['000005.ldb', '000006.log']);
  rmSync(join(folder, '000005.ldb'));
  while (openNames().length > 1) await sleep(10);
  expect(openNames()).toEqual(['000006.log']);
  await held.close();
  expect(openNames()).toEqual([]);
  rmSync(folder, { recursive: true });
});
