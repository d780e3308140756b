import { Archive, type ArchiveOptions } from '@nearcast/backup';
import { collect, describeArchiveContract, digests, failureOf, noise, store } from '@nearcast/backup/testing';
import { releaseLater } from '../testing';
import { type Exchange, type Fault, faultyS3 } from './s3-proxy';
import { S3_START_TIMEOUT_MS, type S3Server, startS3 } from './s3-server';

const MIB = 1024 * 1024;
const RECORDS = [noise(5000, 1), noise(5000, 2)];
const PUT_MANIFEST = /^PUT .*manifest/;
const GET_RECORDS = /^GET .*\.records/;

let s3: S3Server;
beforeAll(async () => (s3 = await startS3()), S3_START_TIMEOUT_MS);

describeArchiveContract('S3', async () => {
  const location = await s3.newLocation('a prefix/of+ours');
  return { options: { location, ...s3.options }, everything: () => s3.keys(location) };
});

function archiveAt(location: string, options: Partial<ArchiveOptions> = {}) {
  const archive = new Archive({ location, ...s3.options, ...options });
  releaseLater({ release: () => archive.close() });
  return archive;
}

/** Two archives of one whole bucket, of which one meets the faults. */
async function meeting(faults: Fault[], s3SilenceMs?: number) {
  const location = await s3.newLocation('');
  const { endpoint, lines } = await faultyS3(s3.endpoint, faults);
  const faulty = archiveAt(location, { s3Endpoint: endpoint, s3SilenceMs });
  const count = (pattern: RegExp) => lines.filter((line) => pattern.test(line)).length;
  return { faulty, sound: archiveAt(location), count, keys: () => s3.keys(location) };
}

async function recordsOf(archive: Archive) {
  return digests(await collect((await archive.open('one')).read('a')));
}

async function sendHalf(exchange: Exchange) {
  const { status, headers, body } = await exchange.ask();
  await new Promise((sent) =>
    exchange.response.writeHead(status, headers).write(body.subarray(0, 5000), sent),
  );
}

async function loseAnswer(exchange: Exchange) {
  await exchange.ask();
  exchange.response.destroy();
}

describe('an archive in S3 that fails', () => {
  it('follows listings over many pages', async () => {
    const { faulty, sound, count, keys } = await meeting([
      { on: /list-type=2/, act: (exchange) => exchange.pass('&max-keys=2') },
    ]);
    await store(faulty, 'one', { a: RECORDS, b: [], c: [], d: [] });
    for (const name of ['p', 'q', 'r', 's']) await store(sound, name, {});
    expect((await faulty.list()).map(({ state }) => state)).toEqual(Array(5).fill('complete'));
    await faulty.delete('one');
    expect(await keys()).toHaveLength(4);
    expect(count(/continuation-token/)).toBeGreaterThan(2);
  });

  it('repeats a part that the service was too busy for', async () => {
    const { faulty, sound, count } = await meeting([
      { on: /partNumber=2/, times: 2, act: (exchange) => exchange.refuse(503, 'SlowDown') },
    ]);
    const records = [noise(9 * MIB)];
    await store(faulty, 'one', { a: records });
    expect([count(/partNumber=1/), count(/partNumber=2/)]).toEqual([1, 3]);
    expect(await recordsOf(sound)).toEqual(digests(records));
  });

  it('aborts an upload that is refused midway, and names the cause', async () => {
    const { faulty, keys } = await meeting([
      { on: /partNumber=2/, act: (exchange) => exchange.refuse(403, 'AccessDenied') },
    ]);
    expect(await failureOf(store(faulty, 'one', { a: [noise(9 * MIB)] }))).toMatch(
      /^\[storage\] backup "one" in s3:\/\/bucket-\d+, file a\..*: cannot write: AccessDenied \(HTTP 403\)/,
    );
    expect(await keys()).toEqual([expect.stringMatching(/\.marker$/)]);
  });

  it('recognizes its own manifest when the answer was lost', async () => {
    const { faulty, sound, count } = await meeting([{ on: PUT_MANIFEST, times: 1, act: loseAnswer }]);
    await store(faulty, 'one', { a: RECORDS });
    expect(count(PUT_MANIFEST)).toBe(2);
    expect(await recordsOf(sound)).toEqual(digests(RECORDS));
  });

  it('keeps the files of a manifest that may have been written', async () => {
    const { faulty, sound } = await meeting([{ on: PUT_MANIFEST, act: loseAnswer }]);
    const writer = await faulty.begin('one');
    await writer.write('a', RECORDS);
    expect(await failureOf(writer.commit({ createdAtMs: 1, summary: noise(1) }))).toMatch(/^\[storage\]/);
    await writer.abort();
    expect(await recordsOf(sound)).toEqual(digests(RECORDS));
  });

  it('works with a service that has no conditional writes and lists no uploads', async () => {
    const lacking = (exchange: Exchange) => exchange.refuse(501, 'NotImplemented');
    const { faulty, keys } = await meeting([
      {
        on: PUT_MANIFEST,
        act: (exchange) => (exchange.incoming.headers['if-none-match'] ? lacking(exchange) : exchange.pass()),
      },
      { on: /^GET .*uploads/, act: lacking },
    ]);
    await store(faulty, 'one', { a: RECORDS });
    expect(await recordsOf(faulty)).toEqual(digests(RECORDS));
    await faulty.delete('one');
    expect(await keys()).toEqual([]);
  });

  it('reads a block again when its body breaks off', async () => {
    const breakOff = (exchange: Exchange) => sendHalf(exchange).then(() => exchange.response.destroy());
    const { faulty, sound, count } = await meeting([{ on: GET_RECORDS, times: 2, act: breakOff }]);
    await store(sound, 'one', { a: RECORDS });
    expect(await recordsOf(faulty)).toEqual(digests(RECORDS));
    expect(count(GET_RECORDS)).toBe(3);
  });

  it.each([
    ['before its answer', () => undefined],
    ['within its answer', sendHalf],
  ])('gives up on a service that falls silent %s, and does not call that damage', async (_, act) => {
    const { faulty, sound } = await meeting([{ on: GET_RECORDS, act }], 400);
    await store(sound, 'one', { a: RECORDS });
    expect(await failureOf(recordsOf(faulty))).toMatch(/^\[storage\] backup "one" .*: cannot (read|list): ./);
  });

  it('names a bucket that does not exist', async () => {
    const archive = archiveAt('s3://no-such-bucket/x');
    for (const call of [() => archive.list(), () => archive.begin('one'), () => archive.open('one')]) {
      expect(await failureOf(call())).toMatch(/^\[storage\] .* in s3:\/\/no-such-bucket\/x: .*NoSuchBucket/);
    }
  });
});
