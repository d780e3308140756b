import { fail } from 'node:assert';
import type { Cluster } from './cluster';
import { type Content, show } from './image';
import type { Mover } from './mover';

/** What one answered write says of one point. */
export type Effect =
  | { kind: 'put'; version: number; value: number | undefined; ifVersion: number | undefined }
  | { kind: 'removed' }
  | { kind: 'none' };

/** Checks one point's record and copies whenever no write of it is in flight. */
export class PointWatch {
  /** The record when the last writes had all been answered. */
  settled: Content | undefined;
  checks = 0;
  private inFlight = 0;
  private effects: Effect[] = [];

  constructor(
    readonly id: string,
    readonly home: number,
    private readonly cluster: Cluster,
    private readonly mover: Pick<Mover, 'liveEpochs'>,
  ) {}

  begin(): void {
    this.check();
    this.inFlight++;
  }

  end(effect: Effect): void {
    this.effects.push(effect);
    if (--this.inFlight > 0) return;
    const record = this.record;
    if (!this.isOutcome(record)) {
      const writes = JSON.stringify(this.effects);
      fail(
        `A record is wrong: ${this.id} had ${show(this.settled)}, and has ${show(record)} after ${writes}`,
      );
    }
    this.settled = record;
    this.effects = [];
    this.check();
  }

  check(): void {
    if (this.inFlight > 0) return;
    this.checks++;
    const { id, home, settled } = this;
    const { histories, cells } = this.cluster;
    const wanted = show(settled);
    if (show(this.record) !== wanted)
      fail(`A record is wrong: ${id} went from ${wanted} to ${show(this.record)}`);

    const ownersBy = (epochs: readonly number[]): number[] =>
      settled === undefined ? [] : epochs.map((epoch) => cells.ownerOf(epoch, settled.value, home));
    const needed = ownersBy(histories.flatMap(({ latest }) => latest.readEpochs));
    const allowed = ownersBy(this.mover.liveEpochs);
    histories.forEach(({ latest }, shard) => {
      const copy = latest.copies.get(id);
      const isRight = copy ? allowed.includes(shard) && show(copy) === wanted : !needed.includes(shard);
      if (isRight) return;
      fail(
        `A copy is wrong: shard ${shard} has ${show(copy)} for ${id}, whose record has ${wanted} and whose ` +
          `owners are [${needed.join(', ')}]`,
      );
    });
  }

  private get record(): Content | undefined {
    return this.cluster.histories[this.home]!.latest.records.get(this.id);
  }

  /** Versions order the puts. A removal has none, so among overlapping writes it may come anywhere. */
  private isOutcome(record: Content | undefined): boolean {
    const { effects, settled } = this;
    const puts = effects.filter((effect) => effect.kind === 'put').sort((a, b) => a.version - b.version);
    const hasRemoval = effects.some(({ kind }) => kind === 'removed');
    let present: Partial<Content> | undefined = settled;
    for (const { version, value, ifVersion } of puts) {
      const isMet = ifVersion === undefined || ifVersion === (present?.version ?? 0);
      if (version <= (present?.version ?? 0) || !(isMet || (ifVersion === 0 && hasRemoval))) return false;
      present = { version, value: value ?? present?.value };
    }
    if (record === undefined) return hasRemoval || present === undefined;
    if (puts.length === 0) return !hasRemoval && show(record) === show(settled);
    return record.version === present?.version && record.value === present.value;
  }
}
