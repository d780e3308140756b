import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { allowedCores, cpuUsOf, onOneCore, parseCores, treeOf } from './cores';

const onLinux = process.platform === 'linux' ? it : it.skip;

it('reads a list of cores', () => {
  expect(parseCores('0-2,5,8-9')).toEqual([0, 1, 2, 5, 8, 9]);
});

onLinux("counts a grandchild's CPU time, and pins it only for a while", async () => {
  const burn = `while (process.cpuUsage().user < 1e5); console.log(process.pid); process.stdin.resume()`;
  const shell = spawn('sh', ['-c', '"$0" -e "$1"; true', process.execPath, burn]);
  try {
    const pid = Number(String(await once(shell.stdout, 'data')));
    expect(treeOf(shell.pid!)).toEqual([shell.pid, pid]);
    expect(cpuUsOf([shell.pid!])).toBeLessThan(50_000);
    expect(cpuUsOf(treeOf(shell.pid!))).toBeGreaterThanOrEqual(80_000);

    const cores = () =>
      parseCores(/Cpus_allowed_list:\s*(\S+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]!);
    expect(await onOneCore([pid], () => Promise.resolve(cores()))).toEqual([allowedCores()[0]]);
    expect(cores()).toEqual(allowedCores());
  } finally {
    shell.stdin.end();
    await once(shell, 'exit');
  }
});
