import { CorruptionError } from '@nearcast/store';
import type { Leader } from '../core/leader';
import type { MachineAccess } from './applier';
import { randomId, type ReplicaContext } from './context';
import { decodeReply, encodePiece, type Piece, type PieceReply } from './wire';

const NO_DATA = new Uint8Array(0);

/** Streams the state machine to one follower, one piece at a time, and tells the leader how it ended. */
export async function sendSnapshot(
  context: ReplicaContext,
  applier: MachineAccess,
  leader: Leader,
  peerId: string,
): Promise<void> {
  const { host, core, groupId } = context;
  const peer = leader.peers.get(peerId);
  if (peer?.flow.state !== 'snapshotting') return;
  if (host.snapshotSends >= host.settings.snapshotSends) {
    leader.snapshotEnded(peer, undefined);
    return;
  }

  const { flow } = peer;
  const isWanted = (): boolean => core.leader === leader && leader.peers.get(peerId)?.flow === flow;
  let index: number | undefined;
  host.snapshotSends++;
  try {
    index = await stream(context, applier, pieceSender(context, leader.term, peerId, isWanted));
    host.emit({ type: 'snapshotSent', groupId, peerId, index });
  } catch (error) {
    if (error instanceof CorruptionError) throw error;
    host.emit({ type: 'snapshotFailed', groupId, peerId, error: error as Error });
  } finally {
    host.snapshotSends--;
  }
  if (isWanted()) leader.snapshotEnded(peer, index);
  context.wake();
}

/** Resolves with whether the follower wants more. */
type SendPiece = (kind: Piece['kind'], data: Uint8Array) => Promise<boolean>;

async function stream(
  { core, host }: ReplicaContext,
  applier: MachineAccess,
  send: SendPiece,
): Promise<number> {
  const { prefix, snapshot } = await applier.exclusively(async () => ({
    prefix: core.log.prefixAt(core.appliedIndex),
    snapshot: await applier.machine.openSnapshot(),
  }));
  const { snapshotPieceBytes } = host.settings;
  try {
    if (!(await send('begin', Buffer.from(JSON.stringify(prefix))))) return prefix.index;
    for await (const chunk of snapshot.chunks) {
      for (let start = 0, isLast = false; !isLast; start += snapshotPieceBytes) {
        isLast = start + snapshotPieceBytes >= chunk.length;
        const part = chunk.subarray(start, start + snapshotPieceBytes);
        if (!(await send(isLast ? 'lastPart' : 'part', part))) return prefix.index;
      }
    }
    await send('end', NO_DATA);
    return prefix.index;
  } finally {
    await snapshot.close();
  }
}

/** A piece whose call fails is sent again, so that a lost answer or a deadline does not restart the transfer. */
function pieceSender(context: ReplicaContext, term: number, to: string, isWanted: () => boolean): SendPiece {
  const { host, core, groupId, waits, wake } = context;
  const { snapshotTimeoutTicks, retryTicks, tickMs } = host.settings;
  const transferId = randomId(host);
  let sequence = 0;

  const attempt = async (piece: Uint8Array): Promise<PieceReply | Error> => {
    let outcome: PieceReply | Error | undefined;
    void host.transport
      .sendSnapshotChunk(to, piece, groupId)
      .then(decodeReply)
      .catch((error: unknown) => new Error(`cannot send a piece: ${(error as Error).message}`))
      .then((settled) => {
        outcome = settled;
        wake();
      });
    await waits.until(() => outcome !== undefined || !isWanted(), snapshotTimeoutTicks);
    if (!isWanted()) throw new Error('the leader changed, or the follower left or fell silent');
    return outcome ?? new Error('the follower did not answer in time');
  };

  return async (kind, data) => {
    const piece = encodePiece({
      from: core.id,
      to,
      groupId,
      term,
      transferId,
      sequence: sequence++,
      kind,
      data,
    });
    const deadlineMs = host.clock.nowMs() + snapshotTimeoutTicks * tickMs;
    let reply = await attempt(piece);
    while (reply instanceof Error) {
      if (host.clock.nowMs() >= deadlineMs) throw reply;
      await waits.until(() => false, retryTicks);
      reply = await attempt(piece);
    }
    if (reply.verdict === 'refused') throw new Error(reply.reason);
    return reply.verdict === 'more';
  };
}
