import { type Api, type Call, newId, Status, type StatusError, toStatusError } from '@nearcast/platform';
import {
  AuditService,
  type GetTotalsResponse,
  type Mismatch,
  type MismatchKind,
  type ShardRecord,
} from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import { type Difference, differences, majorityOf } from './compare-tallies';

const ATTEMPTS = 3;
const PATIENCE_MS = 3000;

export interface Comparison {
  mismatches: Mismatch[];
  /** Replicas that are known to be bad, while a majority is known to be good. */
  rebuildable: string[];
}

type Answer = { nodeId: string } & ({ totals: GetTotalsResponse } | { error: StatusError });

/** Compares one shard's replicas with each other at one log index and, if `deep`, each with its own disk. */
export class ReplicaComparison {
  private readonly mismatches: Mismatch[] = [];

  constructor(
    private readonly term: Term,
    private readonly shard: ShardRecord,
    private readonly call: Call,
  ) {}

  async run(deep: boolean): Promise<Comparison> {
    const { replicas } = this.shard;
    let hasMajority = false;
    try {
      hasMajority = this.compare(await this.collect());
    } catch (error) {
      this.reportFailure('', toStatusError(error));
    }
    if (deep) await Promise.all(replicas.filter((id) => !this.isReported(id)).map((id) => this.recount(id)));
    this.call.throwIfDone();

    const goodCount = replicas.filter((nodeId) => !this.isReported(nodeId)).length;
    const bad = this.mismatches.filter(({ kind }) => kind !== 'unreachable').map(({ nodeId }) => nodeId);
    const canRebuild = hasMajority && 2 * goodCount > replicas.length;
    return { mismatches: this.mismatches, rebuildable: canRebuild ? [...new Set(bad)] : [] };
  }

  /** A replica that skipped the mark by a snapshot or a restart is healthy, so all are asked again. */
  private async collect(): Promise<Answer[]> {
    const { term, call, shard } = this;
    for (let attempt = 1; ; attempt++) {
      const request = { address: term.address(shard.id), mark: newId() };
      const route = { service: AuditService, shard: shard.id, to: 'leader', lane: 'query' } as const;
      await term.ask({ ...route, patienceMs: PATIENCE_MS }, (api) => api.mark(request, call));
      const answers = await Promise.all(
        shard.replicas.map((nodeId) =>
          this.audit(nodeId)
            .getTotals(request, call)
            .then(
              (totals): Answer => ({ nodeId, totals }),
              (error: unknown): Answer => ({ nodeId, error: toStatusError(error) }),
            ),
        ),
      );
      const isMissed = answers.some((answer) => 'error' in answer && answer.error.code === Status.NOT_FOUND);
      if (!isMissed || attempt === ATTEMPTS) return answers;
    }
  }

  /** Returns whether a majority agrees. */
  private compare(answers: Answer[]): boolean {
    for (const answer of answers) if ('error' in answer) this.reportFailure(answer.nodeId, answer.error);
    const answered = answers.filter((answer) => 'totals' in answer);
    const all = answered.map(({ totals }) => totals.collections);
    const majority = majorityOf(all, answers.length);
    const others = majority ? 'the majority' : `node ${answered[0]?.nodeId ?? ''}, and no majority agrees`;
    for (const { nodeId, totals } of answered) {
      for (const difference of differences(majority ?? all[0]!, totals.collections)) {
        const detail = `at log index ${totals.logIndex} the replica differs from ${others}`;
        this.report('diverged', nodeId, detail, difference);
      }
    }
    return majority !== undefined;
  }

  private async recount(nodeId: string): Promise<void> {
    try {
      const { kept, counted } = await this.audit(nodeId).recount(
        { address: this.term.address(this.shard.id) },
        this.call,
      );
      for (const difference of differences(kept, counted)) {
        this.report('damaged', nodeId, 'the rows on disk do not match the checksums', difference);
      }
    } catch (error) {
      this.reportFailure(nodeId, toStatusError(error));
    }
  }

  private audit(nodeId: string): Api<typeof AuditService> {
    const address = this.term.state.topology.nodes.find(({ id }) => id === nodeId)?.address ?? '';
    return this.term.runtime.network.connect(AuditService, address, 'query');
  }

  private isReported(nodeId: string): boolean {
    return this.mismatches.some((mismatch) => mismatch.nodeId === nodeId);
  }

  private reportFailure(nodeId: string, error: StatusError): void {
    this.report(error.code === Status.DATA_LOSS ? 'damaged' : 'unreachable', nodeId, error.message);
  }

  private report(kind: MismatchKind, nodeId: string, detail: string, difference?: Difference): void {
    this.mismatches.push({
      kind,
      shard: this.shard.id,
      nodeId,
      collection: (difference && this.term.state.collections.get(difference.collection)?.spec.name) ?? '',
      buckets: difference?.buckets ?? [],
      detail: detail + (difference?.counts ?? ''),
      rebuilding: false,
    });
  }
}
