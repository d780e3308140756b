import { randomBytes } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { encodeKey, pages, prefixRange, Store } from './index';

const options = { format: { name: 'test', version: 1 }, writeBufferBytes: 64 << 10 };

let folder: string;
let store: Store;

async function open() {
  folder = mkdtempSync(join(tmpdir(), 'scrub-'));
  store = await Store.open(folder, options);
}

async function discard() {
  await store.close();
  rmSync(folder, { recursive: true });
}

/** A word is looked for by its end, because tables leave out what a key shares with the one before. */
function filesWith(word: string) {
  return readdirSync(folder).filter((name) => readFileSync(join(folder, name)).includes(word.slice(-12)));
}

async function contents() {
  const rows: string[] = [];
  for await (const page of pages(store, prefixRange(encodeKey('rows')), { rows: 1000 })) {
    rows.push(...page.map(({ value }) => value.toString('latin1', 0, 24)));
  }
  return rows.sort();
}

const newWord = () => randomBytes(12).toString('hex');

describe('scrubbing a store', () => {
  it('leaves no deleted key or replaced value in any file, and every other row as it was', async () => {
    const step = fc.oneof(
      { weight: 6, arbitrary: fc.record({ put: fc.nat(40), bytes: fc.constantFrom(0, 3000, 40_000) }) },
      { weight: 3, arbitrary: fc.record({ remove: fc.nat(40) }) },
      { weight: 1, arbitrary: fc.constantFrom('scrub', 'restart') },
    );
    await fc.assert(
      fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 80 }), async (steps) => {
        await open();
        const live = new Map<number, { name: string; text: string }>();
        const dead: string[] = [];
        for (const next of [...steps, 'scrub' as const]) {
          if (next === 'restart') {
            await store.close();
            store = await Store.open(folder, options);
          } else if (next === 'scrub') {
            await store.scrub();
            expect(dead.flatMap(filesWith)).toEqual([]);
            expect(await contents()).toEqual(Array.from(live.values(), ({ text }) => text).sort());
          } else if ('put' in next) {
            const before = live.get(next.put);
            const row = { name: before?.name ?? newWord(), text: newWord() };
            const value = Buffer.concat([Buffer.from(row.text), Buffer.alloc(next.bytes)]);
            await store.write([{ key: encodeKey('rows', row.name), value }]);
            live.set(next.put, row);
            if (before) dead.push(before.text);
          } else if (live.has(next.remove)) {
            const { name, text } = live.get(next.remove)!;
            await store.write([{ key: encodeKey('rows', name), value: undefined }]);
            live.delete(next.remove);
            dead.push(name, text);
          }
        }
        for (const { text } of live.values()) expect(filesWith(text)).not.toEqual([]);
        await discard();
      }),
      { seed: 1, numRuns: 12 },
    );
  });

  it('waits for an open snapshot, and serves reads and writes throughout', async () => {
    await open();
    const secret = newWord();
    await store.write([{ key: encodeKey('secret'), value: Buffer.from(secret) }]);
    const snapshot = await store.snapshot();
    await store.write([{ key: encodeKey('secret'), value: undefined }]);

    const state = { isScrubbed: false };
    const scrubbing = Promise.all([store.scrub(), store.scrub()]).then(() => (state.isScrubbed = true));
    const written: string[] = [];
    while (!state.isScrubbed) {
      const text = newWord();
      await store.write([{ key: encodeKey('rows', text), value: Buffer.from(text) }]);
      expect(String(await store.get(encodeKey('rows', text)))).toBe(text);
      if (written.push(text) !== 50) continue;
      expect(String(await snapshot.get(encodeKey('secret')))).toBe(secret);
      await snapshot.close();
    }
    await scrubbing;
    expect(written.length).toBeGreaterThanOrEqual(50);
    expect(filesWith(secret)).toEqual([]);
    expect(await contents()).toEqual(written.sort());
    await discard();
  });

  it('gives up when the store is closed', async () => {
    await open();
    await store.snapshot();
    const scrubbing = expect(store.scrub()).rejects.toThrow('is closed');
    await discard();
    await scrubbing;
  });
});
