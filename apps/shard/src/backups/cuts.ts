import { type Call, Status, StatusError } from '@nearcast/platform';
import type {
  CutName,
  HoldWritesRequest,
  ReadCutRequest,
  ReadCutResponse,
  ReleaseWritesResponse,
} from '@nearcast/proto/internal';
import { CorruptionError, SnapshotLostError } from '@nearcast/store';
import type { Replica } from '../replica/replica';
import { type CutImage, describeImage, takeImage } from './cut-image';
import { readPage } from './read-page';

/** An open snapshot keeps replaced rows on disk and holds up a purge, so it must not outlive its reader for long. */
const IDLE_MS = 15_000;

interface OpenCut {
  image: CutImage;
  replica: Replica;
  /** The replica's Raft term, and the time, when the hold began. */
  term: number;
  startMs: number;
  lease: Call;
  idleTimer: NodeJS.Timeout;
}

/** The snapshots that one node keeps for backups. */
export class Cuts {
  private readonly open = new Map<string, OpenCut>();

  constructor(private readonly idleMs = IDLE_MS) {}

  async prepare({ consensus }: Replica): Promise<void> {
    consensus.expectLeader();
    await consensus.read();
    consensus.expectLeader();
  }

  async hold(replica: Replica, { cut: name, leaseMs }: HoldWritesRequest, call: Call): Promise<void> {
    const { barrier, consensus } = replica;
    consensus.expectLeader();
    const { term } = consensus.group.status();
    const startMs = performance.now();
    const lease = barrier.hold(leaseMs);
    lease.onCancel(
      consensus.group.onChange(() => {
        if (!leadsIn(replica, term)) lease.cancel();
      }),
    );
    const stopWatching = call.onDone(() => lease.cancel());
    try {
      await barrier.drained(lease);
      await replica.propose({ case: 'barrier', value: name.id }, lease);
      const image = await takeImage(replica.machine);
      const idleTimer = setTimeout(() => void this.close(name), this.idleMs).unref();
      const replaced = this.close(name);
      this.open.set(keyOf(name), { image, replica, term, startMs, lease, idleTimer });
      await replaced;
      lease.throwIfDone();
    } catch (error) {
      const failure = lease.cancelled ? broken(replica, term) : error;
      lease.cancel();
      await this.close(name);
      throw failure;
    } finally {
      stopWatching();
    }
  }

  /**
   * A leader can be deposed without knowing it, and its successor holds nothing. So it has a majority confirm that it
   * still leads in the same term. That rests on no clock, and the writes need not wait for it.
   */
  async release(name: CutName): Promise<ReleaseWritesResponse> {
    const { image, replica, term, startMs, lease } = this.use(name);
    if (lease.cancelled) throw broken(replica, term);
    lease.cancel();
    const heldMs = performance.now() - startMs;
    await replica.consensus.read();
    if (!leadsIn(replica, term)) throw broken(replica, term);
    return { heldMs, ...describeImage(image) };
  }

  async read(request: ReadCutRequest, call: Call): Promise<ReadCutResponse> {
    const { image } = this.use(request.cut);
    try {
      return await readPage(image, request, call);
    } catch (error) {
      if (error instanceof CorruptionError)
        throw new StatusError(Status.DATA_LOSS, `its replica is damaged: ${error.message}`, { cause: error });
      if (error instanceof SnapshotLostError || !this.open.has(keyOf(request.cut))) throw lost();
      throw error;
    }
  }

  renew(name: CutName): void {
    this.use(name);
  }

  close(name: CutName): Promise<void> {
    return this.end(keyOf(name));
  }

  async closeAll(): Promise<void> {
    await Promise.all([...this.open.keys()].map((key) => this.end(key)));
  }

  private use(name: CutName): OpenCut {
    const cut = this.open.get(keyOf(name));
    if (cut === undefined) throw lost();
    cut.idleTimer.refresh();
    return cut;
  }

  private async end(key: string): Promise<void> {
    const cut = this.open.get(key);
    if (cut === undefined) return;
    this.open.delete(key);
    clearTimeout(cut.idleTimer);
    cut.lease.cancel();
    await cut.image.snapshot.close();
  }
}

function keyOf({ address, id }: CutName): string {
  return `${address.shard}:${id}`;
}

function leadsIn({ consensus }: Replica, term: number): boolean {
  return consensus.leads && consensus.group.status().term === term;
}

function broken(replica: Replica, term: number): StatusError {
  const cause = leadsIn(replica, term) ? 'its lease lapsed' : 'its leader changed';
  return new StatusError(Status.ABORTED, `${cause} during the barrier`);
}

function lost(): StatusError {
  return new StatusError(Status.ABORTED, 'its node no longer has the snapshot');
}
