import { createPrivateKey } from 'node:crypto';
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Authority, type Issued, mountSecret } from '../testing/authority';
import { until } from '../testing/echo';
import { keptLog } from '../testing/log';
import { closeAfterTest } from '../testing/networks';
import { parseCertificate } from './certificate';
import { LiveCertificate } from './live-certificate';

const DAY_MS = 86_400_000;
const folder = mkdtempSync(join(tmpdir(), 'nearcast-tls-'));
afterAll(() => rmSync(folder, { recursive: true }));

const authority = new Authority(folder);
const [first, second] = [authority.issue(), authority.issue()];
const text = (file: string) => readFileSync(file, 'utf8');

function file(content: string | Buffer): string {
  const path = join(mkdtempSync(join(folder, 'file-')), 'pem');
  writeFileSync(path, content);
  return path;
}

async function open({ cert, key, ca }: Issued) {
  const log = keptLog();
  const files = { cert, key, peers: { ca, name: 'nearcast-peer' } };
  return { ...log, live: closeAfterTest(await LiveCertificate.open(files, log.logger, 5)) };
}

const locked = () =>
  createPrivateKey(text(first.key)).export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-128-cbc',
    passphrase: 'word',
  });

it.each<[string, () => Partial<Issued>]>([
  ['cannot read', () => ({ key: join(folder, 'absent') })],
  ['not a regular file', () => ({ cert: folder })],
  ['larger than 1 MiB', () => ({ ca: file(Buffer.alloc(2 ** 20 + 1)) })],
  ['holds no certificate', () => ({ cert: first.key })],
  ['holds no private key', () => ({ key: file(text(first.key).slice(0, 150)) })],
  ['has a passphrase', () => ({ key: file(locked()) })],
  ['certificate 2 in', () => ({ ca: file(text(first.ca) + text(first.ca).slice(0, 200)) })],
  ['does not belong to', () => ({ key: second.key })],
  ['does not lead to a root', () => ({ ca: new Authority(folder).ca })],
  ['lacks the DNS name nearcast-peer', () => authority.issue({ names: 'DNS:localhost' })],
  ['serverAuth and clientAuth', () => authority.issue({ usages: 'serverAuth' })],
])('says "%s", and nothing of the key', async (message, change) => {
  const failure = await open({ ...first, ...change() }).catch(String);
  expect(failure).toContain(message);
  expect(failure).not.toContain(text(first.key).split('\n')[1]!.slice(0, 20));
});

it('refuses a certificate outside its time', () => {
  const at = (now: number) => () =>
    parseCertificate(first, { cert: text(first.cert), key: text(first.key), ca: undefined }, now);
  expect(at(Date.now() - DAY_MS)).toThrow('is not valid until');
  expect(at(Date.now() + 3 * DAY_MS)).toThrow('expired at');
});

it('follows a swapped link, and keeps the old pair while the new one is broken', async () => {
  const mount = mkdtempSync(join(folder, 'secret-'));
  const { live, said } = await open(mountSecret(mount, first));
  const announced: string[] = [];
  live.onChange(({ serialNumber }) => announced.push(serialNumber));

  mountSecret(mount, { ...second, key: first.key });
  await until(() => said('kept the old certificate').length > 0);
  expect(live.current.serialNumber).toBe(first.serialNumber);

  mountSecret(mount, second);
  await until(() => said('reloaded a certificate').length > 0);
  expect(announced).toEqual([second.serialNumber]);
  expect(said('kept the old certificate')).toMatchObject([
    { problem: expect.stringContaining('does not belong') },
  ]);
});

it('follows files that are removed and written again, one after the other', async () => {
  const files = { ...first, cert: file(text(first.cert)), key: file(text(first.key)) };
  const { live, said } = await open(files);
  rmSync(files.key);
  copyFileSync(second.cert, files.cert);
  await until(() => said('kept the old certificate').length > 0);
  copyFileSync(second.key, files.key);
  await until(() => live.current.serialNumber === second.serialNumber);
  expect(said('kept the old certificate')[0]!.problem).toContain('cannot read');
});

it('says when the certificate in use has expired', async () => {
  const { live, said } = await open(first);
  const clock = jest.spyOn(Date, 'now').mockReturnValue(live.current.expiresAt.getTime() + 1);
  await until(() => said('the certificate in use has expired').length > 0);
  clock.mockRestore();
  expect(said('the certificate in use has expired')).toMatchObject([{ file: first.cert }]);
});
