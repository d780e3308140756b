import { Call, isSettled, learnerOf, messageOf } from '@nearcast/platform';
import {
  type JobStatus,
  type ReplicaMove,
  ReplicaService,
  type ShardRecord,
  type Topology,
} from '@nearcast/proto/internal';
import type { Roster } from '../leader/roster';
import type { Term } from '../leader/term';
import { nodesOf } from '../state/topology-rules';
import { follow, nameOf, nudge, replicasAt } from './follow';

const PAUSE_MS = 250;
const FIRST_POLL_MS = 10;
const PATIENCE_MS = 1000;
/** A node whose new replica stopped, or filled its disk, gets no other for this long. */
const SHUN_MS = 60_000;

/** The work on one revision of a shard's record. It is cancelled when the record changes. */
interface Run {
  revision: number;
  call: Call;
  isIndexing: boolean;
  snapshotBytes: number;
  error: string;
}

export function describeMove(topology: Topology, { from, to }: Pick<ReplicaMove, 'from' | 'to'>): string {
  if (from === '') return `a new replica on ${nameOf(topology, to)}`;
  if (to === '') return `no replica on ${nameOf(topology, from)}`;
  return `from ${nameOf(topology, from)} to ${nameOf(topology, to)}`;
}

/**
 * Makes each shard's Raft group what its record says, for moves and for refills, and logs each step that is done.
 * A step only compares the two, so a new leader starts it again.
 */
export class ReplicaMover {
  private readonly runs = new Map<number, Run>();
  private readonly shunnedUntilMs = new Map<string, number>();

  constructor(
    private readonly term: Term,
    private readonly roster: Roster,
  ) {
    term.lifetime.onCancel(term.machine.changes.listen(() => this.dispatch()));
    term.lifetime.onCancel(() => {
      for (const { call } of this.runs.values()) call.cancel();
    });
    term.keep('moving replicas', PAUSE_MS, async () => {
      this.dispatch();
      await this.giveUpLostNodes();
    });
  }

  jobs(bytesOf: (shard: number) => number): JobStatus[] {
    const { topology } = this.term.state;
    return this.unsettled().map(({ id, move, rebuildStep }) => {
      const run = this.runs.get(id);
      const job = { subject: `shard ${id}`, error: run?.error ?? '', done: 0, total: 0, unit: '' };
      if (move === undefined) return { ...job, kind: 'refill', step: rebuildStep ?? 'refilling' };
      const total = move.to === '' ? 0 : bytesOf(id);
      const isCopying = move.step === 'copying' && run?.isIndexing !== true;
      return {
        ...job,
        kind: 'move-replica',
        subject: `shard ${id}: ${describeMove(topology, move)}`,
        step: move.step === 'copying' && !isCopying ? 'indexing' : move.step,
        done: isCopying ? Math.min(run?.snapshotBytes ?? 0, total) : total,
        total,
        unit: 'bytes',
      };
    });
  }

  isShunned(nodeId: string): boolean {
    return performance.now() < (this.shunnedUntilMs.get(nodeId) ?? 0);
  }

  private unsettled(): ShardRecord[] {
    return this.term.state.topology.shards.filter((shard) => !isSettled(shard));
  }

  private dispatch(): void {
    const unsettled = this.unsettled();
    for (const [shard, run] of this.runs) {
      if (unsettled.some(({ id, revision }) => id === shard && revision === run.revision)) continue;
      run.call.cancel();
      this.runs.delete(shard);
    }
    for (const record of unsettled) {
      if (this.runs.has(record.id)) continue;
      const { revision } = record;
      const run = { revision, call: new Call(), isIndexing: false, snapshotBytes: 0, error: '' };
      this.runs.set(record.id, run);
      void this.persist(record, run);
    }
  }

  private async persist(record: ShardRecord, run: Run): Promise<void> {
    const { term } = this;
    const { id: shard, revision, move } = record;
    if (move !== undefined) {
      const [from, to] = [move.from, move.to].map((nodeId) => nameOf(term.state.topology, nodeId));
      term.logger.info({ shard, from, to, step: move.step }, 'moving a replica');
    }
    while (!run.call.done) {
      try {
        await this.finishStep(record, run);
        await term.propose({ case: 'settleReplicas', value: { shard, revision } }, run.call);
      } catch (error) {
        run.error = messageOf(error);
        run.isIndexing = false;
      }
      await run.call.sleep(PAUSE_MS).catch(() => undefined);
    }
  }

  private async finishStep(record: ShardRecord, run: Run): Promise<void> {
    const { term } = this;
    const { id: shard, revision } = record;
    const { call } = run;
    if (record.rebuildStep === 'erasing') return follow(term, record.rebuilding, revision, call);

    // A target that had this shard before must have erased it, or it could do so after it has acknowledged entries.
    const learner = learnerOf(record);
    if (learner !== undefined) await follow(term, [learner], revision, call);
    const alive = nodesOf(record).filter((nodeId) => this.roster.liveness.isAlive(nodeId));
    await nudge(term, alive, revision, call);

    const address = term.address(shard);
    const route = { service: ReplicaService, shard, to: 'leader', lane: 'control' } as const;
    for (let pauseMs = FIRST_POLL_MS; ; pauseMs = Math.min(1.5 * pauseMs, PAUSE_MS)) {
      const { snapshotBytesPerSecond } = term;
      const { converged, snapshotBytes } = await term.ask({ ...route, patienceMs: PATIENCE_MS }, (api) =>
        api.convergeReplicas({ address, topologyRevision: revision, snapshotBytesPerSecond }, call),
      );
      run.snapshotBytes = snapshotBytes;
      run.error = '';
      if (converged) break;
      await call.sleep(pauseMs);
    }
    if (learner === undefined) return;
    run.isIndexing = true;
    await replicasAt(term, learner).prepareReplica({ address }, call);
  }

  private async giveUpLostNodes(): Promise<void> {
    const { term, roster } = this;
    const unsettled = this.unsettled();
    if (unsettled.length === 0) return;
    const { topology } = term.state;
    const dead = roster.liveness.judge(topology).nodes.filter(({ health }) => health === 'dead');
    for (const record of unsettled) {
      // Without a leader the group could not let it go, and might need it to elect one.
      const mayShrink =
        !topology.paused && learnerOf(record) === undefined && roster.shard(record).leader !== '';
      const nodeId =
        this.failedTarget(record) ??
        (mayShrink ? dead.find(({ id }) => record.replicas.includes(id))?.id : undefined);
      if (nodeId === undefined || (record.replicas.length === 1 && record.move?.to !== nodeId)) continue;
      term.logger.warn({ shard: record.id, node: nameOf(topology, nodeId) }, 'giving up a replica');
      await term.propose({
        case: 'giveUpReplica',
        value: { shard: record.id, revision: record.revision, nodeId },
      });
    }
  }

  private failedTarget({ id, move }: ShardRecord): string | undefined {
    if (move === undefined || move.to === '' || move.step === 'undoing') return undefined;
    const { to } = move;
    if (this.roster.liveness.isSilent(to)) return to;
    if (move.step !== 'copying') return undefined;
    if (this.term.state.topology.nodes.some((node) => node.id === to && node.draining)) return to;
    if (this.roster.replica(id, to).failure === '' && !this.roster.isReadOnly(to)) return undefined;
    this.shunnedUntilMs.set(to, performance.now() + SHUN_MS);
    return to;
  }
}
