import { statfs } from 'node:fs/promises';
import { type Logger, messageOf, Status, StatusError } from '@nearcast/platform';

const INTERVAL_MS = 250;
const DEFAULT_RESERVE = { share: 0.05, mostBytes: 2 * 2 ** 30 };
/** Writes resume only this far above the reserve, so that the state does not flap. */
const RESUMING_FACTOR = 1.25;
const HUNG_MS = 30_000;

export interface WatchedDisk {
  folder: string;
  /** By default 5% of the volume, up to 2 GiB. */
  minFreeBytes: number | undefined;
  stores: readonly { readonly writingMs: number }[];
}

/** Notices a disk that is nearly full, and one that does not answer. */
export class DiskWatch {
  isLow = false;
  private hang: StatusError | undefined;
  private readonly dependants = new Set<(error: StatusError) => void>();
  private isMeasuring = false;
  private readonly timer = setInterval(() => void this.check(), INTERVAL_MS).unref();

  constructor(
    private readonly disk: WatchedDisk,
    private readonly logger: Logger,
  ) {}

  stop(): void {
    clearInterval(this.timer);
  }

  /** Runs work that waits for writes to the disk, and rejects instead of waiting for one that hangs. */
  unlessHung<T>(work: () => Promise<T>): Promise<T> {
    if (this.hang !== undefined) return Promise.reject(this.hang);
    return new Promise((resolve, reject) => {
      const result = work();
      const forget = (): boolean => this.dependants.delete(reject);
      this.dependants.add(reject);
      result.then(forget, forget);
      result.then(resolve, reject);
    });
  }

  /** Never rejects. */
  async check(): Promise<void> {
    this.checkHang();
    if (this.isMeasuring) return;
    this.isMeasuring = true;
    try {
      await this.checkRoom();
    } catch (error) {
      this.logger.debug({ reason: messageOf(error) }, 'the free space of the disk is unknown');
    }
    this.isMeasuring = false;
  }

  private checkHang(): void {
    const isHung = this.disk.stores.some(({ writingMs }) => writingMs > HUNG_MS);
    if (!isHung) this.hang = undefined;
    if (!isHung || this.hang !== undefined) return;
    const problem = `a write to the disk has not ended after ${HUNG_MS / 1000} s`;
    this.logger.error(problem);
    this.hang = new StatusError(Status.UNAVAILABLE, problem);
    for (const reject of this.dependants) reject(this.hang);
    this.dependants.clear();
  }

  private async checkRoom(): Promise<void> {
    const { bavail, blocks, bsize } = await statfs(this.disk.folder);
    const { share, mostBytes } = DEFAULT_RESERVE;
    const minFreeBytes = this.disk.minFreeBytes ?? Math.floor(Math.min(share * blocks * bsize, mostBytes));
    const freeBytes = bavail * bsize;
    const isLow = freeBytes < minFreeBytes * (this.isLow ? RESUMING_FACTOR : 1);
    if (isLow === this.isLow) return;
    this.isLow = isLow;
    if (isLow)
      this.logger.warn({ freeBytes, minFreeBytes }, 'the disk is nearly full, so the node is read-only');
    else this.logger.info({ freeBytes }, 'the disk has room again, and the node takes writes');
  }
}
