import { createHash } from 'node:crypto';
import { damageAt, type Site } from '../errors';
import { ByteQueue } from './byte-queue';
import type { BackupKey } from './encryption';
import {
  decompress,
  fileHeader,
  FORMAT_VERSION,
  frameChecksum,
  MAGIC,
  MAX_BODY_BYTES,
  MAX_RECORD_BYTES,
  WORD_BYTES,
} from './frames';
import type { BackupFile } from './manifest';

/** Yields the records that each frame completes, after checking that frame. It ends only if the file is whole. */
export async function* decodeFile(
  blocks: AsyncIterator<Buffer>,
  file: BackupFile,
  key: BackupKey | undefined,
  site: Site,
): AsyncGenerator<Uint8Array[], void> {
  const pending = new ByteQueue();
  let recordBytes: number | undefined;
  let count = 0;
  for await (const plain of decodeFrames(blocks, file, key, site)) {
    pending.push(plain);
    const records: Uint8Array[] = [];
    while (pending.length >= (recordBytes ?? WORD_BYTES)) {
      if (recordBytes === undefined) {
        recordBytes = pending.take(WORD_BYTES).readUInt32LE();
        if (recordBytes > MAX_RECORD_BYTES) throw damageAt(site, `a record claims ${recordBytes} bytes`);
      } else {
        records.push(pending.take(recordBytes));
        recordBytes = undefined;
      }
    }
    count += records.length;
    yield records;
  }
  if (recordBytes !== undefined || pending.length > 0) throw damageAt(site, 'it ends within a record');
  if (count !== file.records)
    throw damageAt(site, `it has ${count} records, but ${file.records} were written`);
}

async function* decodeFrames(
  blocks: AsyncIterator<Buffer>,
  file: BackupFile,
  key: BackupKey | undefined,
  site: Site,
): AsyncGenerator<Buffer> {
  const pending = new ByteQueue();
  const hash = createHash('sha256');
  let offset = 0;
  const take = async (bytes: number): Promise<Buffer> => {
    while (pending.length < bytes) {
      const next = await blocks.next();
      if (next.done) {
        throw damageAt(
          site,
          `it ends after ${offset + pending.length} bytes, but ${file.bytes} were written`,
        );
      }
      pending.push(next.value);
    }
    const taken = pending.take(bytes);
    hash.update(taken);
    offset += bytes;
    return taken;
  };

  const header = fileHeader(file.id);
  const found = await take(header.length);
  if (!found.equals(header)) {
    const isOurs = found.compare(header, 0, MAGIC.length + WORD_BYTES, 0, MAGIC.length + WORD_BYTES) === 0;
    throw damageAt(
      site,
      isOurs
        ? 'its header is that of another file'
        : `it does not start as a backup file of version ${FORMAT_VERSION} does`,
    );
  }

  const cipher = key?.forFile(file.id);
  for (let index = 0; offset < file.bytes; index++) {
    const frame = `frame ${index}, at byte ${offset},`;
    const length = (await take(WORD_BYTES)).readUInt32LE();
    if (length > MAX_BODY_BYTES || offset + length + WORD_BYTES > file.bytes) {
      throw damageAt(site, `${frame} claims ${length} bytes`);
    }
    const body = await take(length);
    if ((await take(WORD_BYTES)).readUInt32LE() !== frameChecksum(header, index, body)) {
      throw damageAt(site, `${frame} fails its checksum`);
    }
    const compressed = cipher ? cipher.open(index, body) : body;
    if (compressed === undefined) throw damageAt(site, `${frame} fails authentication`);
    yield await decompress(compressed).catch(() => {
      throw damageAt(site, `${frame} cannot be decompressed`);
    });
  }
  if (hash.digest('hex') !== file.sha256) throw damageAt(site, 'its SHA-256 differs from the manifest');
}
