import { createHash } from 'node:crypto';
import { Archive, type ArchiveOptions } from '../archive';
import { MANIFEST, storedName } from '../format/names';
import { parseLocation } from '../places/location';
import { openPlace } from '../places/open-place';
import type { Place } from '../places/place';
import { collect, digests, failureOf, noise, store } from './samples';

const MIB = 1024 * 1024;
const SMALL = { a: [noise(300, 1), noise(300, 2)], b: [noise(300, 3), noise(300, 4)] };
const COMMIT = { createdAtMs: 1000, summary: new Uint8Array() };

export interface EmptyPlace {
  options: ArchiveOptions;
  /** All that takes up room there, half-written files included, found without the code under test. */
  everything: () => Promise<string[]>;
}

/** What an archive does in any kind of place. */
export function describeArchiveContract(kind: string, makePlace: () => Promise<EmptyPlace>) {
  describe(`an archive in ${kind}`, () => {
    let everything: EmptyPlace['everything'];
    let options: ArchiveOptions;
    let archive: Archive;
    let place: Place;
    const opened: Archive[] = [];
    const withKey = (key?: string) => opened[opened.push(new Archive({ ...options, key })) - 1]!;
    const bytesOf = async (backup: string, file: string) => (await place.read(backup, file, 0, 32 * MIB))!;
    const states = async (of = archive) => (await of.list()).map(({ name, state }) => `${name} ${state}`);
    const recordsOf = async (backup: string, file: string, of = archive) =>
      digests(await collect((await of.open(backup)).read(file)));

    beforeEach(async () => {
      ({ options, everything } = await makePlace());
      archive = withKey();
      place = await openPlace(parseLocation(options.location), options);
    });
    afterEach(async () => {
      place.close();
      for (const each of opened.splice(0)) await each.close();
    });

    it('returns what it was given, in small, empty and large files', async () => {
      const large = [noise(5 * MIB, 1), Buffer.alloc(0), noise(4 * MIB + 1, 2), Buffer.alloc(2 * MIB, 7)];
      const id = await store(archive, 'one', { 'part-10': large, 'part-2': SMALL.a, none: [] }, 1234);

      const reader = await withKey().open('one');
      expect(reader).toMatchObject({ name: 'one', id, createdAtMs: 1234, encrypted: false });
      expect(Buffer.from(reader.summary).toString()).toBe('summary of one');
      expect(reader.files.map(({ name, records }) => `${name} ${records}`)).toEqual([
        'none 0',
        'part-2 2',
        'part-10 4',
      ]);
      expect(await recordsOf('one', 'part-10')).toEqual(digests(large));
      expect(await recordsOf('one', 'part-2')).toEqual(digests(SMALL.a));
      expect(await recordsOf('one', 'none')).toEqual([]);

      let told = 0;
      await reader.verify({ onBytes: (bytes) => void (told += bytes) });
      expect(told).toBe(reader.bytes);
      expect(reader.bytes).toBeLessThan(9.1 * MIB);
      const stored = await bytesOf('one', storedName(id, 'part-10'));
      expect(createHash('sha256').update(stored).digest('hex')).toBe(reader.files[2]!.sha256);
      expect(await everything()).toHaveLength(4);
    });

    it('lists backups oldest first, each in its state', async () => {
      expect(await archive.list()).toEqual([]);
      await store(archive, 'a-late', SMALL, 3000);
      await store(archive, 'a', SMALL, 2000);
      await place.remove('broken', storedName(await store(archive, 'broken', SMALL), 'b'));
      await archive.begin('running');

      expect((await states()).slice(0, 2)).toEqual(['a complete', 'a-late complete']);
      expect((await states()).slice(2).sort()).toEqual(['broken damaged', 'running unfinished']);
      expect(await failureOf(archive.open('running'))).toMatch(/^\[unfinished\] backup "running" in /);
      expect(await failureOf(archive.open('other'))).toBe(
        `[absent] backup "other" in ${archive.location}: it does not exist`,
      );
    });

    it('deletes one backup, finished or not, and nothing else', async () => {
      await store(archive, 'a-2', SMALL);
      await place.write('a', 'notes.txt', [Buffer.from('mine')]);
      await place.write('photos', 'manifest.json', [Buffer.from('{}')]);
      const before = await everything();
      await store(archive, 'a', SMALL);
      await (await archive.begin('b')).write('a', SMALL.a);
      await store(archive, 'c', SMALL);
      await place.write('c', MANIFEST, [Buffer.from('{')]);

      for (const name of ['a', 'b', 'c']) expect(await archive.delete(name)).toBe(true);
      for (const name of ['a', 'photos', 'never']) expect(await archive.delete(name)).toBe(false);
      expect(await everything()).toEqual(before);
      expect(await states()).toEqual(['a-2 complete']);
    });

    it('lets one of two attempts commit, and keeps only its files', async () => {
      const [loser, winner] = [await archive.begin('one'), await withKey().begin('one')];
      await loser.write('a', SMALL.b);
      await winner.write('a', SMALL.a);
      await winner.commit(COMMIT);
      expect(await everything()).toEqual([`one/${storedName(winner.id, 'a')}`, `one/${MANIFEST}`]);

      await loser.write('b', SMALL.b);
      expect(await failureOf(loser.commit(COMMIT))).toMatch(/^\[exists\] backup "one"/);
      await loser.abort();
      await winner.abort();
      expect(await failureOf(archive.begin('one'))).toMatch(/^\[exists\]/);
      expect(await recordsOf('one', 'a')).toEqual(digests(SMALL.a));
      expect(await everything()).toHaveLength(2);
    });

    it('tidies what a lost attempt left, but only beside a manifest', async () => {
      const loser = await archive.begin('one');
      await archive.tidy('one');
      expect(await states()).toEqual(['one unfinished']);
      await store(archive, 'one', SMALL);
      const whole = await everything();
      await loser.write('a', SMALL.b);
      expect(await everything()).not.toEqual(whole);
      await archive.tidy('one');
      expect(await everything()).toEqual(whole);
    });

    it('never replaces a manifest', async () => {
      expect(await place.create('one', MANIFEST, Buffer.from('first'))).toBe(true);
      expect(await place.create('one', MANIFEST, Buffer.from('second'))).toBe(false);
      expect((await bytesOf('one', MANIFEST)).toString()).toBe('first');
      expect(await everything()).toEqual([`one/${MANIFEST}`]);
    });

    it('does not commit a backup that was deleted meanwhile', async () => {
      const writer = await archive.begin('one');
      await writer.write('a', SMALL.a);
      await archive.delete('one');
      await writer.write('b', SMALL.b);
      expect(await failureOf(writer.commit(COMMIT))).toMatch(/file a\..*: it was deleted while/);
      await writer.abort();
      expect(await everything()).toEqual([]);
    });

    it('passes on the failure of a source, keeps nothing of that file, and takes it again', async () => {
      const writer = await archive.begin('one');
      const before = await everything();
      const failure = new Error('the shard went away');
      function* failing() {
        yield noise(10 * MIB);
        throw failure;
      }
      await expect(writer.write('a', failing())).rejects.toBe(failure);
      expect(await everything()).toEqual(before);
      await writer.write('a', SMALL.a);
      await writer.commit(COMMIT);
      expect(await recordsOf('one', 'a')).toEqual(digests(SMALL.a));
    });

    it.each(['abort', 'delete'])('removes a file whose source is stuck on %s', async (way) => {
      const writer = await archive.begin('one');
      let outcome!: Promise<string>;
      await new Promise<void>((isStuck) => {
        async function* stuck() {
          yield noise(10 * MIB);
          isStuck();
          await new Promise(() => undefined);
        }
        outcome = failureOf(writer.write('a', stuck()));
      });
      expect(await everything()).toHaveLength(2);
      await (way === 'abort' ? writer.abort() : archive.delete('one'));
      expect(await everything()).toEqual([]);
      await writer.abort();
      expect(await outcome).toMatch(/^\[unfinished\] .* given up/);
      expect(await failureOf(writer.commit(COMMIT))).toMatch(/given up/);
    });

    const flipped = (bytes: Buffer) => Buffer.from(bytes).fill(bytes[100]! ^ 1, 100, 101);
    it.each<[string, (own: Buffer, other: Buffer) => Buffer | undefined, RegExp, string]>([
      ['removed', () => undefined, /it is missing/, 'damaged'],
      ['emptied', () => Buffer.alloc(0), /it ends after 0 bytes/, 'damaged'],
      ['cut short', (own) => own.subarray(0, -1), /it ends after \d+ bytes/, 'damaged'],
      ['changed', flipped, /frame 0, at byte 16, fails its checksum/, 'complete'],
      ['swapped', (_, other) => other, /that of another file/, 'complete'],
    ])('names a file that was %s', async (_, damage, cause, state) => {
      const id = await store(archive, 'one', SMALL);
      const reader = await archive.open('one');
      const file = storedName(id, 'b');
      const damaged = damage(await bytesOf('one', file), await bytesOf('one', storedName(id, 'a')));
      await (damaged ? place.write('one', file, [damaged]) : place.remove('one', file));

      const named = `[damaged] backup "one" in ${archive.location}, file ${file}: damaged: `;
      expect(await failureOf(reader.verify())).toContain(named);
      expect(await failureOf(collect(reader.read('b')))).toMatch(cause);
      expect(await failureOf(archive.open('one').then((again) => again.verify()))).toContain(named);
      expect(await states()).toEqual([`one ${state}`]);
    });

    it('refuses a file that has grown, and an empty manifest', async () => {
      const file = storedName(await store(archive, 'one', SMALL), 'a');
      await place.write('one', file, [await bytesOf('one', file), Buffer.from('\n')]);
      expect(await failureOf(archive.open('one'))).toMatch(/it has \d+ bytes, but \d+ were written/);
      await place.write('one', MANIFEST, []);
      expect(await failureOf(archive.open('one'))).toContain(`file ${MANIFEST}: damaged: it is empty`);
    });

    it('refuses a newer format, and leaves it untouched', async () => {
      await store(archive, 'one', SMALL);
      await place.write('one', MANIFEST, [
        Buffer.from('{"format":"nearcast-backup","version":2,"parts":[]}'),
      ]);
      const before = await everything();
      expect(await failureOf(archive.open('one'))).toMatch(/^\[newer\] .* version 2, .* run a newer build/);
      expect(await failureOf(archive.delete('one'))).toMatch(/^\[newer\]/);
      expect(await failureOf(archive.begin('one'))).toMatch(/^\[exists\]/);
      expect(await states()).toEqual(['one newer']);
      expect(await everything()).toEqual(before);
    });

    it('encrypts records and summary, and tells a wrong or missing key from damage', async () => {
      const secret = noise(64);
      await store(archive, 'plain', { a: [secret] }, 1);
      const id = await store(withKey('right'), 'one', { a: [secret] }, 2);
      const plain = await archive.open('plain');
      expect((await bytesOf('plain', storedName(plain.id, 'a'))).includes(secret)).toBe(true);
      expect((await bytesOf('one', storedName(id, 'a'))).includes(secret.subarray(0, 8))).toBe(false);
      const { summary } = JSON.parse((await bytesOf('one', MANIFEST)).toString());
      expect(Buffer.from(summary, 'base64').includes('summary')).toBe(false);

      const right = withKey('right');
      expect(await recordsOf('one', 'a', right)).toEqual(digests([secret]));
      expect(await right.list()).toMatchObject([
        { state: 'complete', encrypted: false },
        { state: 'complete', encrypted: true, summary: Buffer.from('summary of one') },
      ]);
      expect(await failureOf(withKey('wrong').open('one'))).toMatch(/^\[wrong-key\] backup "one"/);
      expect(await failureOf(archive.open('one'))).toMatch(/^\[missing-key\] backup "one"/);
      expect(await states()).toEqual(['plain complete', 'one locked']);
      expect(await archive.delete('one')).toBe(true);
    });

    it('reads a backup that was copied to another name', async () => {
      await store(archive, 'one', SMALL);
      for (const { name } of await place.list('one'))
        await place.write('two', name, [await bytesOf('one', name)]);
      expect(await recordsOf('two', 'b')).toEqual(digests(SMALL.b));
    });

    it('stops reading when told to', async () => {
      await store(archive, 'one', SMALL);
      const aborter = new AbortController();
      const reason = new Error('the term has ended');
      const transfer = { signal: aborter.signal, onBytes: () => aborter.abort(reason) };
      await expect((await archive.open('one')).verify(transfer)).rejects.toBe(reason);
    });

    it('refuses names that are not one plain path segment', async () => {
      for (const name of [
        '',
        '.',
        '..',
        '../x',
        'a/b',
        'a\\b',
        '/x',
        '-f',
        'a\n',
        'a\0',
        'é',
        'x'.repeat(129),
      ]) {
        for (const call of ['begin', 'open', 'delete'] as const) {
          expect(await failureOf(archive[call](name))).toMatch(/^\[invalid\] backup name /);
        }
      }
      const writer = await archive.begin('x'.repeat(128));
      expect(await failureOf(writer.write('../a', []))).toMatch(/^\[invalid\]/);
      await writer.abort();
      expect(await everything()).toEqual([]);
    });
  });
}
