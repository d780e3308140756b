import type { Readable } from 'node:stream';
import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  ListMultipartUploadsCommand,
  type ListMultipartUploadsCommandOutput,
  type ListObjectsV2CommandOutput,
  paginateListObjectsV2,
  PutObjectCommand,
  S3Client,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import { messageOf } from '@nearcast/platform';
import { ByteQueue } from '../format/byte-queue';
import type { Bucket } from './location';
import type { Chunks, Place, S3Options, StoredFile } from './place';

const SILENCE_MS = 30_000;
const TRIES = 3;
const PART_BYTES = 8 * 1024 * 1024;
/** S3 takes 10,000 parts. They grow by PART_BYTES after this many, which lets a file reach 429 GiB. */
const PARTS_OF_A_SIZE = 1000;

interface ObjectAddress {
  Bucket: string;
  Key: string;
}

/** A prefix of an S3 bucket. */
export class S3Place implements Place {
  private readonly client: S3Client;
  private readonly silenceMs: number;

  constructor(
    private readonly at: Bucket,
    { s3Endpoint, s3Credentials, s3SilenceMs = SILENCE_MS }: S3Options,
  ) {
    this.silenceMs = s3SilenceMs;
    // On Node 20 the SDK would print a notice about its future releases into the middle of the JSON log.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
    this.client = new S3Client({
      endpoint: s3Endpoint,
      forcePathStyle: s3Endpoint !== undefined,
      credentials: s3Credentials && { ...s3Credentials },
      region: [process.env.AWS_REGION, process.env.AWS_DEFAULT_REGION].find(Boolean) ?? 'us-east-1',
      followRegionRedirects: true,
      maxAttempts: TRIES,
      requestHandler: { connectionTimeout: s3SilenceMs, socketTimeout: s3SilenceMs },
      // Many compatible services refuse the SDK's optional checksums. The signature covers each body anyway.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
    });
  }

  async folders(): Promise<string[]> {
    const { prefix } = this.at;
    const found = (await this.pages(prefix)).flatMap((page) => page.CommonPrefixes ?? []);
    return [...new Set(found.map(({ Prefix }) => Prefix!.slice(prefix.length, -1)))];
  }

  async list(folder: string): Promise<StoredFile[]> {
    const prefix = this.address(folder, '').Key;
    const found = (await this.pages(prefix)).flatMap((page) => page.Contents ?? []);
    return found.map(({ Key, Size, LastModified }) => ({
      name: Key!.slice(prefix.length),
      bytes: Size ?? 0,
      modifiedAtMs: LastModified?.getTime() ?? 0,
    }));
  }

  async read(
    folder: string,
    file: string,
    offset: number,
    length: number,
    abortSignal?: AbortSignal,
  ): Promise<Buffer | undefined> {
    const request = { ...this.address(folder, file), Range: `bytes=${offset}-${offset + length - 1}` };
    // The SDK repeats a request that gets no answer, but not one whose body breaks off.
    for (let tries = 1; ; tries++) {
      let body: Readable;
      try {
        body = (await this.client.send(new GetObjectCommand(request), { abortSignal })).Body as Readable;
      } catch (error) {
        if ((error as Error).name === 'NoSuchKey') return undefined;
        if (statusOf(error) === 416) return Buffer.alloc(0);
        throw worded(error);
      }
      try {
        return await this.collect(body, length);
      } catch (error) {
        if (tries === TRIES || abortSignal?.aborted) throw worded(error);
      }
    }
  }

  async write(folder: string, file: string, chunks: Chunks, abortSignal?: AbortSignal): Promise<void> {
    const address = this.address(folder, file);
    const pending = new ByteQueue();
    const parts: CompletedPart[] = [];
    const partBytes = (): number => PART_BYTES * (1 + Math.floor(parts.length / PARTS_OF_A_SIZE));
    let UploadId: string | undefined;
    const sendPart = async (Body: Buffer): Promise<void> => {
      // Not abortable: an upload whose id never arrived could not be discarded.
      UploadId ??= (await this.client.send(new CreateMultipartUploadCommand(address))).UploadId;
      const PartNumber = parts.length + 1;
      const command = new UploadPartCommand({ ...address, UploadId, PartNumber, Body });
      parts.push({ PartNumber, ETag: (await this.client.send(command, { abortSignal })).ETag });
    };

    try {
      for await (const chunk of chunks) {
        pending.push(Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length));
        while (pending.length > partBytes()) await sendPart(pending.take(partBytes()));
      }
      const rest = pending.take(pending.length);
      if (UploadId === undefined) {
        await this.client.send(new PutObjectCommand({ ...address, Body: rest }), { abortSignal });
        return;
      }
      await sendPart(rest);
      const whole = { ...address, UploadId, MultipartUpload: { Parts: parts } };
      await this.client.send(new CompleteMultipartUploadCommand(whole), { abortSignal });
    } catch (error) {
      // If this fails too, a sweep finds the upload.
      if (UploadId !== undefined) await this.discard(address, UploadId).catch(() => undefined);
      throw worded(error);
    }
  }

  async create(folder: string, file: string, Body: Uint8Array): Promise<boolean> {
    try {
      await this.client.send(new PutObjectCommand({ ...this.address(folder, file), Body, IfNoneMatch: '*' }));
      return true;
    } catch (error) {
      if (statusOf(error) === 412) return false;
      if (statusOf(error) !== 501) throw worded(error);
    }
    // The service has no conditional writes, so the check and the write are two steps.
    if ((await this.read(folder, file, 0, 1)) !== undefined) return false;
    await this.write(folder, file, [Body]);
    return true;
  }

  async remove(folder: string, file: string): Promise<void> {
    try {
      await this.client.send(new DeleteObjectCommand(this.address(folder, file)));
    } catch (error) {
      if ((error as Error).name !== 'NoSuchKey') throw worded(error);
    }
  }

  async sweep(folder: string, isChosen: (file: string) => boolean): Promise<void> {
    const { Bucket, Key: Prefix } = this.address(folder, '');
    let page: ListMultipartUploadsCommandOutput | undefined;
    try {
      do {
        const after = { KeyMarker: page?.NextKeyMarker, UploadIdMarker: page?.NextUploadIdMarker };
        page = await this.client.send(new ListMultipartUploadsCommand({ Bucket, Prefix, ...after }));
        for (const { Key = '', UploadId } of page.Uploads ?? []) {
          if (isChosen(Key.slice(Prefix.length))) await this.discard({ Bucket, Key }, UploadId);
        }
      } while (page.IsTruncated);
    } catch (error) {
      // Without the right or the means to list uploads, they are left to the bucket's lifecycle rules.
      if (statusOf(error) !== 403 && statusOf(error) !== 501) throw worded(error);
    }
  }

  close(): void {
    this.client.destroy();
  }

  private address(folder: string, file: string): ObjectAddress {
    return { Bucket: this.at.bucket, Key: `${this.at.prefix}${folder}/${file}` };
  }

  private async pages(Prefix: string): Promise<ListObjectsV2CommandOutput[]> {
    const request = { Bucket: this.at.bucket, Prefix, Delimiter: '/' };
    const pages: ListObjectsV2CommandOutput[] = [];
    try {
      for await (const page of paginateListObjectsV2({ client: this.client }, request)) pages.push(page);
      return pages;
    } catch (error) {
      throw worded(error);
    }
  }

  private async collect(body: Readable, limitBytes: number): Promise<Buffer> {
    const silence = setTimeout(
      () => body.destroy(new Error(`no data for ${this.silenceMs} ms`)),
      this.silenceMs,
    );
    const received = new ByteQueue();
    try {
      for await (const piece of body) {
        silence.refresh();
        received.push(piece as Buffer);
        if (received.length > limitBytes) throw new Error('the service sent more than the range asked for');
      }
      return received.take(received.length);
    } finally {
      clearTimeout(silence);
    }
  }

  private async discard(address: ObjectAddress, UploadId: string | undefined): Promise<void> {
    try {
      await this.client.send(new AbortMultipartUploadCommand({ ...address, UploadId }));
    } catch (error) {
      if (statusOf(error) !== 404) throw error;
    }
  }
}

function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
}

/** The SDK keeps the cause in an error's name or code, and the message may be empty. */
function worded(error: unknown): Error {
  const { name, code } = error as NodeJS.ErrnoException;
  const status = statusOf(error);
  const message = messageOf(error) || (code ?? name);
  if (name === 'CredentialsProviderError') {
    return new Error(`${message}; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY`, { cause: error });
  }
  return new Error(status === undefined ? message : `${name} (HTTP ${status}): ${message}`, { cause: error });
}
