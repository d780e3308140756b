import type { Settings } from './settings';

type Flow =
  /** Looking for the last entry in common, with empty appends. */
  | { state: 'probing'; due: boolean }
  /** Sending entries ahead of their acknowledgements. */
  | { state: 'streaming'; inFlight: { index: number; bytes: number }[]; bytes: number; loading: boolean }
  | { state: 'snapshotting' };

/** What a leader knows of one follower. Invariant: matchIndex < nextIndex. */
export class Progress {
  flow: Flow = { state: 'probing', due: true };
  /** The follower has synced the leader's log up to here. */
  matchIndex = 0;
  /** The highest commit index that the follower was told and could use. */
  toldCommit = 0;
  /** The latest heartbeat round that it answered. */
  round = 0;
  silentTicks = 0;
  /** Since the last acknowledgement or probe, while one is awaited. */
  stalledTicks = 0;
  /** Until another snapshot may be tried. */
  pauseTicks = 0;
  diskFailing = false;

  constructor(
    readonly id: string,
    readonly session: number,
    public nextIndex: number,
  ) {}

  tick(): void {
    this.silentTicks++;
    this.stalledTicks =
      this.flow.state === 'streaming' && this.flow.inFlight.length === 0 ? 0 : this.stalledTicks + 1;
    if (this.pauseTicks > 0) this.pauseTicks--;
  }

  isHealthy(settings: Settings): boolean {
    return this.silentTicks < settings.electionTicks && !this.diskFailing;
  }

  hasRoom(settings: Settings): boolean {
    const { flow } = this;
    if (flow.state !== 'streaming' || flow.loading) return false;
    return flow.bytes < settings.windowBytes && flow.inFlight.length < settings.windowAppends;
  }

  probeAfter(index: number): void {
    this.nextIndex = Math.max(index, this.matchIndex) + 1;
    this.flow = { state: 'probing', due: true };
  }

  sent(index: number, bytes: number): void {
    if (this.flow.state !== 'streaming') return;
    this.flow.inFlight.push({ index, bytes });
    this.flow.bytes += bytes;
    this.nextIndex = index + 1;
  }

  acknowledged(index: number): void {
    if (index > this.matchIndex) {
      this.matchIndex = index;
      this.stalledTicks = 0;
    }
    const { flow } = this;
    if (flow.state === 'streaming') {
      while (flow.inFlight[0] && flow.inFlight[0].index <= index) flow.bytes -= flow.inFlight.shift()!.bytes;
    } else if (flow.state === 'probing' && index >= this.nextIndex - 1) {
      this.flow = { state: 'streaming', inFlight: [], bytes: 0, loading: false };
    }
    this.nextIndex = Math.max(this.nextIndex, index + 1);
  }

  /** Rejections can be late or repeated: only one that bears on what is being sent now counts. */
  rejected(prevIndex: number, possibleMatch: number): void {
    if (prevIndex <= this.matchIndex || this.flow.state === 'snapshotting') return;
    if (this.flow.state === 'probing' && prevIndex !== this.nextIndex - 1) return;
    this.probeAfter(Math.min(possibleMatch, prevIndex - 1));
  }
}
