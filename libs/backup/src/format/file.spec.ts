import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { collect, digests, failureOf, noise } from '../testing/samples';
import { BackupKey } from './encryption';
import { decodeFile } from './file-decoder';
import { FileEncoder } from './file-encoder';
import { compress, FRAME_BYTES, frameChecksum, MAX_RECORD_BYTES, word } from './frames';
import type { BackupFile } from './manifest';

const SITE = { location: 'here', backup: 'one', file: 'a' };
const KEY = new BackupKey(noise(32), '', 'id');
const RECORDS = [noise(20, 1), noise(0), noise(45, 2), noise(3, 3)];

async function encode(records: Uint8Array[], key: BackupKey | undefined, frameBytes = 32) {
  const encoder = new FileEncoder('a', key, SITE, frameBytes);
  const [header, ...frames] = await collect(encoder.encode(records));
  return { header: header!, frames, bytes: Buffer.concat([header!, ...frames]), file: encoder.describe() };
}

async function decode(
  bytes: Buffer,
  file: BackupFile,
  key?: BackupKey,
  blockBytes = 50,
  into: Uint8Array[] = [],
) {
  async function* blocks() {
    for (let at = 0; at < bytes.length; at += blockBytes)
      yield Promise.resolve(bytes.subarray(at, at + blockBytes));
  }
  for await (const records of decodeFile(blocks(), file, key, SITE)) into.push(...records);
  return into;
}

/** A file of these bodies, with every checksum put right. */
function rebuilt(header: Buffer, bodies: Buffer[], file: BackupFile): [Buffer, BackupFile] {
  const frames = bodies.flatMap((body, index) => [
    word(body.length),
    body,
    word(frameChecksum(header, index, body)),
  ]);
  const bytes = Buffer.concat([header, ...frames]);
  return [bytes, { ...file, bytes: bytes.length, sha256: createHash('sha256').update(bytes).digest('hex') }];
}

describe.each([
  ['a plain file', undefined],
  ['an encrypted file', KEY],
])('%s', (_, key) => {
  it('returns its records, wherever frames and blocks end', async () => {
    const sizes = fc.integer({ min: 1, max: 60 });
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.uint8Array({ maxLength: 40 })),
        sizes,
        sizes,
        async (records, frame, block) => {
          const { bytes, file } = await encode(records, key, frame);
          expect(digests(await decode(bytes, file, key, block))).toEqual(digests(records));
        },
      ),
      { seed: 1, numRuns: 40 },
    );
  });

  it('yields no wrong record and then fails, whichever byte is changed and wherever it is cut', async () => {
    const { bytes, file } = await encode(RECORDS, key);
    for (let at = 0; at < bytes.length; at++) {
      const changed = Buffer.from(bytes).fill(bytes[at]! ^ (1 << (at % 8)), at, at + 1);
      for (const damaged of [changed, bytes.subarray(0, at)]) {
        const yielded: Uint8Array[] = [];
        expect(await failureOf(decode(damaged, file, key, 50, yielded))).toMatch(
          /^\[damaged\] backup "one" in here, file a: /,
        );
        expect(digests(yielded)).toEqual(digests(RECORDS.slice(0, yielded.length)));
      }
    }
  });

  it('fails at a frame that is out of order, repeated or from another file', async () => {
    const { header, frames, file } = await encode(RECORDS, key);
    const [first, second, third] = frames as [Buffer, Buffer, Buffer];
    const foreign = (await encode(RECORDS, key)).frames[1]!;
    for (const order of [
      [first, third, second],
      [first, first, third],
      [first, foreign, third],
    ]) {
      const failure = await failureOf(decode(Buffer.concat([header, ...order]), file, key));
      expect(failure).toMatch(/frame 1, at byte \d+, fails its checksum/);
    }
  });

  it('must agree with the manifest', async () => {
    const { bytes, file } = await encode(RECORDS, key);
    expect(await failureOf(decode(bytes, { ...file, records: 5 }, key))).toMatch(/has 4 records, but 5/);
    expect(await failureOf(decode(bytes, { ...file, sha256: '0' }, key))).toMatch(/SHA-256 differs/);
    const versioned = Buffer.from(bytes).fill(2, 4, 5);
    expect(await failureOf(decode(versioned, file, key))).toMatch(/a backup file of version 1/);
  });
});

describe('a file whose checksums are right', () => {
  it('fails authentication if a frame was changed, moved or brought from another file', async () => {
    const { header, frames, file } = await encode(RECORDS, KEY);
    const bodyOf = (frame: Buffer) => frame.subarray(4, -4);
    const [first, second, third] = frames.map(bodyOf) as [Buffer, Buffer, Buffer];
    const foreign = bodyOf((await encode(RECORDS, KEY)).frames[1]!);
    expect(foreign.equals(second)).toBe(false);
    expect(await decode(...rebuilt(header, [first, second, third], file), KEY)).toHaveLength(4);
    for (const wrong of [third, foreign, Buffer.from(second).fill(second[0]! ^ 1, 0, 1), noise(3)]) {
      const failure = await failureOf(decode(...rebuilt(header, [first, wrong, third], file), KEY));
      expect(failure).toMatch(/frame 1, .* fails authentication/);
    }
  });

  it.each([
    ['a frame that expands too far', Buffer.alloc(FRAME_BYTES + 4), /cannot be decompressed/],
    ['a record past the limit', word(MAX_RECORD_BYTES + 1), /a record claims 268435457 bytes/],
    ['half a record', Buffer.concat([word(9), noise(8)]), /ends within a record/],
    ['half a length', noise(2), /ends within a record/],
  ])('is refused for %s', async (_, plain, cause) => {
    const { header, file } = await encode([], undefined);
    expect(await failureOf(decode(...rebuilt(header, [await compress(plain)], file)))).toMatch(cause);
  });
});

it('refuses to write a record that could not be read', async () => {
  const record = Buffer.allocUnsafe(MAX_RECORD_BYTES + 1);
  expect(await failureOf(encode([record], undefined))).toMatch(/^\[invalid\] .* the limit is 268435456/);
});
