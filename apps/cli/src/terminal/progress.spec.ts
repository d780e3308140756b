import { PassThrough } from 'node:stream';
import type { Job } from '@nearcast/proto';
import fc from 'fast-check';
import { printable } from './printable';
import { openProgress } from './progress';

const TITLE_CODE = '\u001b]0;owned\u0007';
const job = (changes: Partial<Job>): Job => ({
  kind: 'backup',
  subject: 'nightly',
  step: 'writing',
  error: '',
  done: 0,
  total: 1000,
  unit: 'points',
  ...changes,
});

function shown(isTTY: boolean, states: Job[][]): string {
  const stream = Object.assign(new PassThrough({ highWaterMark: 1e6 }), { isTTY, columns: 120, rows: 10 });
  const progress = openProgress(stream as unknown as NodeJS.WriteStream);
  for (const jobs of states) progress.show(jobs, []);
  progress.close();
  return String(stream.read());
}

describe('progress', () => {
  beforeAll(() => void (process.env.TERM = 'xterm'));

  it('is a line for each tenth, step and error in a log', () => {
    const states = Array.from({ length: 1000 }, (_, done) => [job({ done })]);
    const failing = [job({ done: 999, error: 'the disk is full' })];
    const lines = shown(false, [...states, failing, failing])
      .trimEnd()
      .split('\n');
    expect(lines).toHaveLength(11);
    expect(lines[3]).toBe('backup nightly: writing, 300 of 1,000 points (30%)');
    expect(lines[10]).toMatch(/; the disk is full$/);
  });

  it('is a bar on a terminal, which an estimate that was too low does not overfill', () => {
    const text = shown(true, [
      [job({ done: 500 }), job({ done: 3 * 2 ** 20, total: 2 ** 20, unit: 'bytes' })],
      [],
    ]);
    expect(text).toContain(
      `${'█'.repeat(10)}${'░'.repeat(10)} backup nightly: writing, 500 of 1,000 points (50%)`,
    );
    expect(text).toContain(`${'█'.repeat(20)} backup nightly: writing, 3.0 MiB of 1.0 MiB (100%)`);
  });

  it.each([true, false])('shows codes in a name as text, on a terminal: %s', (isTTY) => {
    const text = shown(isTTY, [[job({ subject: `{bar}${TITLE_CODE}` })]]);
    expect(text).toContain('backup {bar}\\u001b]0;owned\\u0007: writing');
  });
});

it('prints any JSON without a control character, and with its meaning', () => {
  const character = fc.oneof(fc.nat(0xa0), fc.constantFrom(0x202e, 0x2028, 0x2066), fc.nat(0xffff));
  fc.assert(
    fc.property(fc.array(character), (codes) => {
      const name = String.fromCharCode(...codes);
      const line = printable(JSON.stringify({ name }));
      expect(line).toMatch(/^[ -~\u00a0-\u2027\u202f-\u2065\u206a-\uffff]*$/);
      expect(JSON.parse(line)).toEqual({ name });
    }),
    { seed: 1 },
  );
});
