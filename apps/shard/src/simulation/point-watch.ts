import { fail } from 'node:assert';
import { HOME_EPOCH } from '../rules/placements';
import type { Cluster } from './cluster';
import { type Content, show } from './image';
import type { Mover } from './mover';
import { slotOfKey } from './router';

/** What one answered write says of one point. */
export type Effect =
  | { kind: 'put'; version: number; value: number | undefined; ifVersion: number | undefined }
  | { kind: 'removed' }
  | { kind: 'none' };

/** Checks one point's record and copies whenever no write of it is in flight. */
export class PointWatch {
  /** The record when the last writes had all been answered. */
  settled: Content | undefined;
  readonly slot: number;
  writes = 0;
  checks = 0;
  private inFlight = 0;
  /** Of the writes that `settled` does not reflect yet. */
  private effects: Effect[] = [];
  private highestVersion = 0;

  constructor(
    readonly id: string,
    private readonly cluster: Cluster,
    private readonly mover: Pick<Mover, 'liveEpochs'>,
  ) {
    this.slot = slotOfKey(id);
  }

  get isAtRest(): boolean {
    return this.inFlight === 0 && this.effects.length === 0;
  }

  begin(): void {
    this.check();
    this.inFlight++;
    this.writes++;
  }

  end(effect: Effect): void {
    this.effects.push(effect);
    this.inFlight--;
    this.check();
  }

  check(): void {
    if (this.inFlight > 0) return;
    const { histories, cells } = this.cluster;
    const home = this.cluster.homeOf(this.slot);
    if (home !== undefined) this.settle(histories[home]!.latest.records.get(this.id));
    // Between two homes there is no record, but a copy that lies with its cell must stay.
    else if (!this.isAtRest || this.mover.liveEpochs.includes(HOME_EPOCH)) return;
    this.checks++;
    const { id, settled } = this;
    const wanted = show(settled);
    const ownersBy = (epochs: readonly number[]): number[] =>
      settled === undefined ? [] : epochs.map((epoch) => cells.ownerOf(epoch, settled.value, home ?? NaN));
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

  private settle(record: Content | undefined): void {
    const { id, settled, effects } = this;
    if (!this.isOutcome(record))
      fail(
        `A record is wrong: ${id} had ${show(settled)}, and has ${show(record)} after ${JSON.stringify(effects)}`,
      );
    const versions = effects.flatMap((effect) => (effect.kind === 'put' ? [effect.version] : []));
    if (versions.some((version) => version <= this.highestVersion))
      fail(`A version repeats: ${id} got [${versions.join()}] after ${this.highestVersion}`);
    this.highestVersion = Math.max(this.highestVersion, ...versions);
    this.settled = record;
    this.effects = [];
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
