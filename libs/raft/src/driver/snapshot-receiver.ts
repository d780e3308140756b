import { StoreWriteError } from '@nearcast/store';
import type { Prefix } from '../core/state';
import { invariant, OutcomeUnknownError } from '../errors';
import type { MachineAccess } from './applier';
import type { ReplicaContext } from './context';
import { type Deferred, deferred } from './deferred';
import type { Proposals } from './proposals';
import type { Piece, PieceReply } from './wire';

const MAX_CHUNK_BYTES = 256 << 20;

interface Transfer {
  begin: Piece;
  prefix: Prefix;
  nextSequence: number;
  /** The one piece that may wait. Its sender is answered only once the machine has taken it. */
  offered: Piece | undefined;
  reply: Deferred<PieceReply> | undefined;
  /** Whether the stream broke, so that a failed install is no fault of the machine's. */
  broken: boolean;
  outcome: PieceReply | undefined;
}

const refusal = (reason: string): PieceReply => ({ verdict: 'refused', reason });

/** Turns a leader's pieces into one call of StateMachine.installSnapshot. A new transfer ends the one before. */
export class SnapshotReceiver {
  private transfer: Transfer | undefined;

  constructor(
    private readonly context: ReplicaContext,
    private readonly applier: MachineAccess,
    private readonly proposals: Pick<Proposals<unknown>, 'reject'>,
  ) {}

  receive(piece: Piece): PieceReply | Promise<PieceReply> {
    const { core, wake } = this.context;
    wake();
    if (!core.admitSnapshot(piece.from, piece.term)) return refusal('the sender is no longer the leader');

    const { transfer } = this;
    if (transfer?.begin.transferId !== piece.transferId) {
      return piece.kind === 'begin' ? this.begin(piece) : refusal('the transfer is unknown');
    }
    if (transfer.outcome) return transfer.outcome;
    const isRepeat = piece.sequence === transfer.nextSequence - 1;
    if (isRepeat) return transfer.reply?.promise ?? { verdict: 'more' };
    if (transfer.reply || piece.sequence !== transfer.nextSequence) return refusal('a piece is out of order');
    transfer.nextSequence++;
    transfer.offered = piece;
    transfer.reply = deferred();
    return transfer.reply.promise;
  }

  private begin(begin: Piece): PieceReply {
    const { core, spawn } = this.context;
    const prefix = JSON.parse(Buffer.from(begin.data).toString()) as Prefix;
    if (prefix.index <= core.log.commitIndex) return { verdict: 'installed' };
    if (core.logFailing || core.machineFailing) return refusal("the follower's disk refuses writes");
    this.transfer = {
      begin,
      prefix,
      nextSequence: 1,
      offered: undefined,
      reply: undefined,
      broken: false,
      outcome: undefined,
    };
    spawn(this.run(this.transfer));
    return { verdict: 'more' };
  }

  private async run(transfer: Transfer): Promise<void> {
    const { prefix } = transfer;
    const { host, groupId, isStopped } = this.context;
    const peerId = transfer.begin.from;
    try {
      await this.applier.exclusively(() => this.install(transfer));
      transfer.outcome = { verdict: 'installed' };
      host.emit({ type: 'snapshotInstalled', groupId, peerId, index: prefix.index });
    } catch (error) {
      transfer.outcome = refusal((error as Error).message);
      host.emit({ type: 'snapshotFailed', groupId, peerId, error: error as Error });
      // A machine that took the snapshot's index and then failed is neither in its old state nor in the new.
      const isRefusal = error instanceof StoreWriteError && this.applier.machine.appliedIndex < prefix.index;
      if (!(transfer.broken || isRefusal || isStopped())) throw error;
    } finally {
      transfer.offered = undefined;
      transfer.reply?.resolve(transfer.outcome!);
    }
  }

  private async install(transfer: Transfer): Promise<void> {
    const { prefix } = transfer;
    const { core, wake } = this.context;
    const { machine } = this.applier;
    if (prefix.index <= core.appliedIndex) return;
    // The machine stores only the index. The term and membership there must be on disk before it does.
    core.expectSnapshot(prefix);
    wake();
    await this.waitFor(transfer, () => core.synced.installs.includes(prefix));
    try {
      await machine.installSnapshot(prefix.index, this.chunks(transfer));
      invariant(machine.appliedIndex === prefix.index, 'a state machine takes the index of its snapshot');
    } finally {
      if (machine.appliedIndex === prefix.index) {
        core.snapshotInstalled(prefix);
        core.machineFailing = false;
        this.applier.failure = undefined;
        this.proposals.reject(new OutcomeUnknownError('a snapshot replaced the entry'), 0, prefix.index);
      }
    }
  }

  private async *chunks(transfer: Transfer): AsyncIterable<Uint8Array> {
    let parts: Uint8Array[] = [];
    let bytes = 0;
    for (;;) {
      await this.waitFor(transfer, () => transfer.offered !== undefined);
      const { kind, data } = transfer.offered!;
      transfer.offered = undefined;
      if (kind === 'end') return;
      if ((bytes += data.length) > MAX_CHUNK_BYTES) {
        transfer.broken = true;
        throw new RangeError(`a snapshot's chunk is larger than the limit of ${MAX_CHUNK_BYTES} bytes`);
      }
      transfer.reply!.resolve({ verdict: 'more' });
      transfer.reply = undefined;
      parts.push(data);
      if (kind === 'part') continue;
      yield parts.length === 1 ? data : Buffer.concat(parts);
      parts = [];
      bytes = 0;
    }
  }

  private async waitFor(transfer: Transfer, isMet: () => boolean): Promise<void> {
    const { core, waits, host } = this.context;
    const { from, term } = transfer.begin;
    const isOver = (): boolean =>
      this.transfer !== transfer ||
      core.term !== term ||
      core.logFailing ||
      core.log.commitIndex >= transfer.prefix.index;
    try {
      const inTime = await waits.until(() => isOver() || isMet(), host.settings.snapshotTimeoutTicks);
      if (!inTime || isOver()) throw new Error(`the snapshot from node ${from} was broken off`);
    } catch (error) {
      transfer.broken = true;
      throw error;
    }
  }
}
