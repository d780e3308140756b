import { Engine } from '@nearcast/engine';
import {
  type Call,
  exposeAdmission,
  inMiB,
  MemoryWatch,
  NodeStorage,
  overload,
  ReplyRoom,
  type Runtime,
  Turnstile,
} from '@nearcast/platform';
import type { Target } from '@nearcast/proto/internal';
import { systemMemoryBytes } from '@nearcast/turns';
import { Inject, Injectable } from '@nestjs/common';
import { Gauge } from 'prom-client';
import { OPTIONS, RUNTIME, type ShardNodeOptions } from '../node/options';
import { ReplicaSet } from '../node/replica-set';
import type { Replica } from '../replica/replica';
import { ReplySize } from '../replica/reply-size';
import type { Growth, GrowthLimits } from '../replica/writes';
import { COPIES, SPREAD, tenantKey } from '../state/layout';
import { BacklogWaits } from './backlog-waits';
import { DiskWatch } from './disk-watch';
import { ReadOnlyNodes } from './read-only-nodes';
import { TailPace } from './tail-pace';

const MIB = 1 << 20;
/** At most half of what Raft lets a group have unapplied, so that deletes and deliveries always find room. */
const LOG_BYTES = { share: 1 / 64, least: 4 * MIB, most: 64 * MIB };
const WAITING_SHARE = 1 / 8;
const REPLY_SHARE = 1 / 8;
/** About what a small request takes with the objects around it. */
const CALL_BYTES = 8 << 10;
/** A router refills a stream's window of 1,024 items by halves, and they all queue here. */
const SWING_CALLS = 1024;
const MAX_OUTBOX_ROWS = 200_000;
const DISK_RETRY_DELAY_MS = 5000;

/**
 * Decides which of the clients' calls a node takes on. Deletes, deliveries, moves and Raft never pass here, since
 * they free what the others are waiting for.
 */
@Injectable()
export class ShardAdmission implements GrowthLimits {
  readonly disk: DiskWatch;
  readonly readOnlyNodes = new ReadOnlyNodes();
  readonly memory: MemoryWatch;
  private readonly reads: Turnstile;
  private readonly log: Turnstile;
  private readonly replies: ReplyRoom;
  private readonly tails: TailPace;
  private readonly backlogs = new BacklogWaits();
  private readonly lowDisk = { refusals: 0 };

  constructor(
    @Inject(OPTIONS) private readonly options: ShardNodeOptions,
    @Inject(RUNTIME) { logger, metrics }: Runtime,
    @Inject(NodeStorage) { log, state }: NodeStorage,
    @Inject(Engine) engine: Engine,
    @Inject(ReplicaSet) private readonly replicas: ReplicaSet,
  ) {
    const { data, minFreeDiskBytes, memoryLimitBytes = systemMemoryBytes() } = options;
    const disk = new DiskWatch(
      { folder: data, minFreeBytes: minFreeDiskBytes, stores: [log, state] },
      logger,
    );
    const memory = new MemoryWatch(memoryLimitBytes, (bytes) => engine.relieve(bytes));
    [this.disk, this.memory] = [disk, memory];
    const shared = { memory, waitingBytes: WAITING_SHARE * memoryLimitBytes, swingCalls: SWING_CALLS };
    const { share, least, most } = LOG_BYTES;
    const limitBytes = Math.max(least, Math.min(share * memoryLimitBytes, most));
    this.reads = new Turnstile({ ...shared, limitBytes, places: 32, subject: 'reads on one node' });
    this.log = new Turnstile({ ...shared, limitBytes, places: 256, subject: 'writes wait for the log' });
    this.replies = new ReplyRoom(REPLY_SHARE * memoryLimitBytes, memory);
    this.tails = new TailPace(() => engine.longTails());

    const { reads, replies, backlogs, lowDisk } = this;
    exposeAdmission(metrics, 'shard', { reads, log: this.log, replies, backlog: backlogs, disk: lowDisk });
    new Gauge({
      name: 'nearcast_shard_read_only',
      help: '1 while the disk is nearly full.',
      registers: [metrics],
      collect() {
        this.set(Number(disk.isLow));
      },
    });
  }

  onModuleInit(): Promise<void> {
    return this.disk.check();
  }

  onModuleDestroy(): void {
    this.disk.stop();
    this.memory.stop();
  }

  async read<T>(target: Target, call: Call, work: (reply: ReplySize) => Promise<T>): Promise<T> {
    const { reads } = this;
    if (!reads.tryEnter(CALL_BYTES)) await reads.turn(flowOf(target), CALL_BYTES, call);
    const reply = new ReplySize(this.replies);
    try {
      return await work(reply);
    } finally {
      reply.set(0);
      reads.leave(CALL_BYTES);
    }
  }

  async admit(replica: Replica, { target, points, bytes }: Growth, call: Call): Promise<void> {
    const { shard, outbox, view } = replica.machine;
    const { memory, tails } = this;
    const isSpread = target.tenant === SPREAD;
    this.expectDiskRoom(shard, isSpread);
    let part: number | undefined;
    if (tails.isActive) part = isSpread ? COPIES : (await view.tenants.get(target)).part;
    await this.backlogs.until(flowOf(target), bytes, call, () => {
      if (memory.isExhausted)
        return `node "${this.options.name}" is near its memory limit of ${inMiB(memory.limitBytes)}`;
      if (isSpread && outbox.size > MAX_OUTBOX_ROWS)
        return `shard ${shard} has ${outbox.size} copies waiting for other shards`;
      if (part !== undefined && !tails.take({ shard, collection: target.collection, part }, points))
        return 'points are written faster than they are indexed';
      return undefined;
    });
  }

  async logging<T>({ target, bytes }: Growth, call: Call, work: () => Promise<T>): Promise<T> {
    const { log } = this;
    const heldBytes = CALL_BYTES + bytes;
    if (!log.tryEnter(heldBytes)) await log.turn(flowOf(target), heldBytes, call);
    try {
      return await work();
    } finally {
      log.leave(heldBytes);
    }
  }

  private expectDiskRoom(shard: number, isSpread: boolean): void {
    const name = this.disk.isLow
      ? this.options.name
      : this.readOnlyNodes.reachedBy(this.replicas.topology, shard, isSpread)?.name;
    if (name === undefined) return;
    this.lowDisk.refusals++;
    throw overload(
      `node "${name}" is read-only, because its disk is nearly full. Reads and deletes go on: free some space`,
      DISK_RETRY_DELAY_MS,
    );
  }
}

function flowOf({ collection, tenant }: Target): string {
  return tenantKey(collection, tenant);
}
