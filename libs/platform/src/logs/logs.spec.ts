import fc from 'fast-check';
import pino from 'pino';
import { Registry } from 'prom-client';
import { Call } from '../call';
import { Status } from '../status';
import { LineAllowance } from './line-allowance';
import { jsonLine, readableLines } from './safe-lines';
import { SlowQueryLog } from './slow-query-log';

const ACTIVE_CODES = [0, 7, 8, 10, 13, 0x1b, 0x7f, 0x85, 0x9b, 0x2028, 0x2029, 0x202e, 0x2066];
const ACTIVE = ACTIVE_CODES.map((code) => String.fromCharCode(code));
const hostileText = fc.string({
  unit: fc.constantFrom(...ACTIVE, '\\', 'n', 'u001b', '"', '[2J', '[10:00:00.000] INFO: forged', 'é'),
});

function capture(render: (line: string) => string) {
  const written: string[] = [];
  return { written, logger: pino({ base: null }, { write: (line) => written.push(render(line)) }) };
}

const activeIn = (text: string) => ACTIVE.filter((character) => text.includes(character));

describe('a log line', () => {
  it('is one inert line of JSON that still means the same', () => {
    fc.assert(
      fc.property(hostileText, (text) => {
        const { logger, written } = capture(jsonLine);
        logger.info({ nested: { [text]: [text] } }, `about ${text}`);
        expect(activeIn(written[0]!.slice(0, -1))).toEqual([]);
        expect(JSON.parse(written[0]!)).toMatchObject({ nested: { [text]: [text] }, msg: `about ${text}` });
      }),
      { seed: 1 },
    );
  });

  it('is one inert line for people, with only a stack below it, behind a margin', () => {
    const render = readableLines(false);
    fc.assert(
      fc.property(hostileText, (text) => {
        const { logger, written } = capture(render);
        logger.info({ name: text, error: text, nested: { [text]: [text] } }, `about ${text}`);
        logger.error({ err: new Error(text) }, `about ${text}`);
        const [plain, withStack] = written.map((record) => record.slice(0, -1).split('\n'));
        expect(plain).toEqual([expect.stringMatching(/INFO.*about/)]);
        expect(withStack!.filter((line) => !line.startsWith('    | '))).toEqual([
          expect.stringMatching(/ERROR.*about/),
        ]);
        expect(withStack!.join()).toContain('logs.spec.ts');
        expect(activeIn([...plain!, ...withStack!].join())).toEqual([]);
      }),
      { seed: 1, numRuns: 40 },
    );
  });
});

it('allows 20 lines in 10 seconds, and tells the next how many were left out', () => {
  let nowMs = 0;
  const allowance = new LineAllowance(() => nowMs);
  const taken = Array.from({ length: 25 }, () => allowance.take());
  expect(taken.filter((fields) => fields !== undefined)).toEqual(Array(20).fill({}));
  nowMs = 9999;
  expect(allowance.take()).toBeUndefined();
  nowMs = 10_000;
  expect([allowance.take(), allowance.take()]).toEqual([{ skipped: 6 }, {}]);
});

it('counts every slow query, logs a bounded number, and clips names', async () => {
  const { logger, written } = capture(jsonLine);
  const metrics = new Registry();
  const log = new SlowQueryLog('router', { logger, metrics });
  const query = { method: 'S.M', call: new Call(Infinity, 'r1'), code: Status.OK, tookMs: 1234.56 };
  for (let nth = 0; nth < 50; nth++) log.write(query, () => ({ collection: 'c'.repeat(9999), k: 3 }));
  expect(written).toHaveLength(20);
  expect(JSON.parse(written[0]!)).toMatchObject({
    requestId: 'r1',
    code: 'OK',
    tookMs: 1234.6,
    collection: 'c'.repeat(256),
    k: 3,
  });
  expect(await metrics.metrics()).toContain('nearcast_slow_queries_total{component="router"} 50');
});
