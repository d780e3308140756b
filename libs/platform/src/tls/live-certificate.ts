import { readFile, stat } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from '../logger';
import { messageOf } from '../status';
import { type Certificate, type CertificateFiles, parseCertificate, type PemTexts } from './certificate';

const POLL_MS = 1000;
const MAX_FILE_BYTES = 1024 * 1024;

/**
 * The last good certificate that some files held. They are read by their paths again and again, because a watch
 * follows an inode and misses a swapped symbolic link, which is how Kubernetes updates a Secret.
 */
export class LiveCertificate {
  private readonly listeners: ((certificate: Certificate) => void)[] = [];
  private timer: NodeJS.Timeout | undefined;
  private trouble: { problem: string; polls: number } | undefined;
  private reportedExpiry = false;

  private constructor(
    private readonly files: CertificateFiles,
    private texts: PemTexts,
    private certificate: Certificate,
    private readonly logger: Logger,
  ) {}

  /** Rejects if the files are not fit for use now. */
  static async open(files: CertificateFiles, logger: Logger, pollMs = POLL_MS): Promise<LiveCertificate> {
    const texts = await readTexts(files);
    const live = new LiveCertificate(files, texts, parseCertificate(files, texts, Date.now()), logger);
    live.timer = setTimeout(() => void live.poll(), pollMs).unref();
    return live;
  }

  get current(): Certificate {
    return this.certificate;
  }

  onChange(listener: (certificate: Certificate) => void): void {
    this.listeners.push(listener);
  }

  close(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    return Promise.resolve();
  }

  private async poll(): Promise<void> {
    try {
      const texts = await readTexts(this.files);
      if (!isDeepStrictEqual(texts, this.texts)) this.adopt(texts);
      this.trouble = undefined;
    } catch (error) {
      this.complain(messageOf(error));
    }
    const { expiresAt } = this.certificate;
    if (!this.reportedExpiry && Date.now() > expiresAt.getTime()) {
      this.reportedExpiry = true;
      this.logger.error({ file: this.files.cert, expiresAt }, 'the certificate in use has expired');
    }
    this.timer?.refresh();
  }

  private adopt(texts: PemTexts): void {
    this.certificate = parseCertificate(this.files, texts, Date.now());
    this.texts = texts;
    this.reportedExpiry = false;
    for (const listener of this.listeners) listener(this.certificate);
    const { serialNumber, expiresAt } = this.certificate;
    this.logger.info({ file: this.files.cert, serialNumber, expiresAt }, 'reloaded a certificate');
  }

  /** Once for each problem, and not at first sight: the files may have been caught between two writes. */
  private complain(problem: string): void {
    if (this.trouble?.problem !== problem) this.trouble = { problem, polls: 0 };
    if (++this.trouble.polls === 2) this.logger.error({ problem }, 'kept the old certificate');
  }
}

async function readTexts({ cert, key, peers }: CertificateFiles): Promise<PemTexts> {
  return { cert: await readText(cert), key: await readText(key), ca: peers && (await readText(peers.ca)) };
}

async function readText(file: string): Promise<string> {
  try {
    const found = await stat(file);
    // A pipe could be read only once, and the second time would wait for ever.
    if (!found.isFile()) throw new Error('it is not a regular file');
    if (found.size > MAX_FILE_BYTES) throw new Error('it is larger than 1 MiB');
    return await readFile(file, 'latin1');
  } catch (cause) {
    throw new Error(`cannot read ${file}: ${messageOf(cause).replace(/, \w+ '.*'$/, '')}`, { cause });
  }
}
