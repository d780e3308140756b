const MAX_BACK_OFF = 8;

/** Counts the ticks until a replica next asks for pre-votes. */
export class ElectionTimer {
  private elapsedTicks = 0;
  private timeoutTicks = 0;
  /** Elections that this replica has started since it last knew a leader. */
  private attempts = 0;

  constructor(
    private readonly electionTicks: number,
    private readonly random: () => number,
  ) {
    this.awaitLeader();
  }

  /** Whether the shortest election timeout has yet to pass. */
  get isRecent(): boolean {
    return this.elapsedTicks < this.electionTicks;
  }

  /** Returns whether the time is up. */
  tick(): boolean {
    return ++this.elapsedTicks >= this.timeoutTicks;
  }

  restart(): void {
    this.elapsedTicks = 0;
  }

  leaderFound(): void {
    this.attempts = 0;
    this.restart();
  }

  awaitLeader(): void {
    this.start(1, 1.5);
  }

  /** Pre-votes disturb nobody, so they are asked for again soon. */
  awaitPreVotes(): void {
    this.start(0.15, 0.3);
  }

  /** A split vote is tried again soon; each further attempt leaves slow disks more time. */
  awaitVotes(): void {
    this.attempts = Math.min(this.attempts + 1, MAX_BACK_OFF);
    this.start(0.3 * this.attempts, 0.6 * this.attempts);
  }

  private start(least: number, most: number): void {
    this.timeoutTicks = Math.ceil(this.electionTicks * (least + this.random() * (most - least)));
    this.restart();
  }
}
