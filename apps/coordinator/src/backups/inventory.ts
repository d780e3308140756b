import { BackupError, type BackupListing } from '@nearcast/backup';
import { type Call, Status, StatusError } from '@nearcast/platform';
import type { BackupHead, BackupState, BackupSummary, JobStatus } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import { isUnderWay, openJobs } from './backup-state';
import { decodeHead, isStorageFault, openBackup, openPlace } from './place';

const MAX_VERIFICATIONS = 4;

/** Says what is in the place. It changes nothing. */
export class Inventory {
  private readonly verifications = new Set<JobStatus>();

  /** @param errorOf Why the last attempt at a job failed, or ''. */
  constructor(
    private readonly term: Term,
    private readonly errorOf: (job: number) => string,
  ) {}

  jobs(): JobStatus[] {
    return [...this.verifications].map((job) => ({ ...job }));
  }

  async list(): Promise<BackupSummary[]> {
    const running = this.running();
    const listed = (await openPlace(this.term.options).list()).map(summaryOfListing);
    const others = new Map([...listed, ...running].map((backup) => [backup.name, backup]));
    const complete = listed.filter(({ state }) => state === 'complete');
    for (const { name } of complete) others.delete(name);
    return [...complete, ...[...others.values()].sort((a, b) => (a.name < b.name ? -1 : 1))];
  }

  async get(name: string): Promise<BackupSummary> {
    const running = this.running().find((backup) => backup.name === name);
    const stored = await this.find(name);
    const found = stored?.state === 'complete' ? stored : (running ?? stored);
    if (found !== undefined) return found;
    throw noSuchBackup(name);
  }

  /** What the place has under a name, whatever the jobs say. It rejects only if the place fails. */
  async find(name: string): Promise<BackupSummary | undefined> {
    try {
      const { reader, head, contents } = await openBackup(openPlace(this.term.options), name);
      const collections = contents.collections.map((collection) => ({
        name: collection.name,
        pointCount: collection.points,
        tenantCount: collection.tenants,
      }));
      return { ...completeSummary(reader, head), collections };
    } catch (error) {
      if (!(error instanceof BackupError) || isStorageFault(error)) throw error;
      if (error.fault === 'absent') return undefined;
      return bareSummary(name, error.fault === 'unfinished' ? 'unfinished' : 'unreadable', error.message);
    }
  }

  /** Resolves with the damage, or with ''. It rejects if the backup cannot be judged, as for want of its key. */
  async verify(name: string, call: Call): Promise<string> {
    if (this.verifications.size >= MAX_VERIFICATIONS) {
      const problem = `${MAX_VERIFICATIONS} backups are being verified, which is the limit`;
      throw new StatusError(Status.RESOURCE_EXHAUSTED, problem, { retryDelayMs: 1000 });
    }
    const job = {
      kind: 'verify-backup',
      subject: name,
      step: 'reading',
      error: '',
      done: 0,
      total: 0,
      unit: 'bytes',
    };
    this.verifications.add(job);
    try {
      const { reader } = await openBackup(openPlace(this.term.options), name);
      job.total = reader.bytes;
      await reader.verify({
        onBytes: (bytes) => {
          call.throwIfDone();
          job.done += bytes;
        },
      });
      return '';
    } catch (error) {
      if (error instanceof BackupError && ['damaged', 'unfinished'].includes(error.fault))
        return error.message;
      throw error;
    } finally {
      this.verifications.delete(job);
    }
  }

  private running(): BackupSummary[] {
    const jobs = openJobs(this.term.state.backups).filter(isUnderWay);
    return jobs.map(({ id, order }) => bareSummary(order.name, 'running', this.errorOf(id)));
  }
}

export function noSuchBackup(name: string): StatusError {
  return new StatusError(Status.NOT_FOUND, `backup ${JSON.stringify(name)} does not exist`);
}

function summaryOfListing(listing: BackupListing): BackupSummary {
  const { name } = listing;
  if (listing.state !== 'complete')
    return bareSummary(name, listing.state === 'unfinished' ? 'unfinished' : 'unreadable', listing.problem);
  try {
    return completeSummary(listing, decodeHead(name, listing.summary));
  } catch (error) {
    if (!(error instanceof BackupError)) throw error;
    return bareSummary(name, 'unreadable', error.message);
  }
}

function bareSummary(name: string, state: BackupState, error: string): BackupSummary {
  return {
    name,
    state,
    error,
    cutTimeMs: 0,
    clusterId: '',
    sequence: 0,
    scheduled: false,
    encrypted: false,
    bytes: 0,
    pointCount: 0,
    collectionCount: 0,
    collections: [],
    heldMs: 0,
  };
}

function completeSummary(
  {
    name,
    createdAtMs,
    encrypted,
    bytes,
  }: { name: string; createdAtMs: number; encrypted: boolean; bytes: number },
  { clusterId, sequence, scheduled, heldMs, points, collections }: BackupHead,
): BackupSummary {
  return {
    ...bareSummary(name, 'complete', ''),
    cutTimeMs: createdAtMs,
    clusterId,
    sequence,
    scheduled,
    encrypted,
    bytes,
    pointCount: points,
    collectionCount: collections,
    heldMs,
  };
}
