import { createHash } from 'node:crypto';
import { failureOf, noise } from '../testing/samples';
import { Keyring } from './encryption';
import { decodeManifest, encodeManifest, unlockManifest } from './manifest';

const SITE = { location: 'here', backup: 'one', file: 'manifest' };
const hex = (bytes: number, seed: number) => noise(bytes, seed).toString('hex');
const fileOf = (name: string, seed: number) => ({
  name,
  id: hex(8, seed),
  bytes: 99,
  records: 3,
  sha256: hex(32, seed),
});
const CONTENTS = { id: hex(8, 0), createdAtMs: 1234, files: [fileOf('a', 1), fileOf('b', 2)] };

const keyring = new Keyring('clé');
let text: string;
beforeAll(async () => {
  text = encodeManifest(CONTENTS, Buffer.from('summary'), await keyring.keyOf(CONTENTS.id)).toString();
});

async function summaryOf(bytes: Buffer | string, keys = keyring) {
  return (await unlockManifest(decodeManifest(Buffer.from(bytes), SITE), keys, SITE)).summary.toString();
}

/** An edited manifest, with its checksum made anew as docs/backup-format.md describes. */
function edited(edit: (manifest: any) => unknown) {
  const manifest = JSON.parse(text);
  edit(manifest);
  const { format, version, id, createdAtMs, encryption, files, summary } = manifest;
  const values = [format, version, id, createdAtMs, encryption.salt, encryption.check];
  const lines = [...values, ...files.flatMap(Object.values), summary].join('\n');
  return JSON.stringify({ ...manifest, checksum: createHash('sha256').update(lines).digest('hex') });
}

describe('a manifest', () => {
  it('is damaged, and not of another key, whichever byte is changed and wherever it is cut', async () => {
    const bytes = Buffer.from(text.trimEnd());
    for (let at = 0; at < bytes.length; at++) {
      const changed = Buffer.from(bytes).fill(bytes[at]! ^ 1, at, at + 1);
      for (const damaged of [changed, bytes.subarray(0, at)]) {
        expect(await failureOf(summaryOf(damaged))).toMatch(
          /^\[damaged\] backup "one" in here, file manifest: /,
        );
      }
    }
  });

  it.each<[string, (manifest: any) => unknown]>([
    ['a file dropped', (manifest) => manifest.files.pop()],
    ['a file shortened', (manifest) => manifest.files[0].bytes--],
    ['two names swapped', ({ files: [a, b] }) => ([a.name, b.name] = [b.name, a.name])],
    ['another time', (manifest) => manifest.createdAtMs++],
    ['no summary', (manifest) => (manifest.summary = '')],
  ])('fails authentication with %s, though its checksum is right', async (_, edit) => {
    expect(await failureOf(summaryOf(edited(edit)))).toMatch(/damaged: it fails authentication/);
  });

  it('cannot name a file outside its folder', async () => {
    const escaping = edited((manifest) => (manifest.files[1].name = '../b'));
    expect(await failureOf(summaryOf(escaping))).toMatch(/damaged: files\.1\.name: /);
  });

  it.each<[string, () => Buffer | string]>([
    ['on one line', () => edited(() => undefined)],
    ['with a byte-order mark and CRLF', () => `\ufeff${text.replaceAll('\n', '\r\n')}`],
    ['as UTF-16LE', () => Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['as UTF-16BE', () => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
    [
      'with its keys reordered',
      () => JSON.stringify(Object.fromEntries(Object.entries(JSON.parse(text)).reverse())),
    ],
  ])('is the same when saved %s', async (_, save) => {
    expect(await summaryOf(save())).toBe('summary');
  });

  it('opens with the same passphrase in another Unicode form', async () => {
    expect(await summaryOf(text, new Keyring('clé'.normalize('NFD')))).toBe('summary');
  });
});
