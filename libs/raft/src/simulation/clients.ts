import { fail } from 'node:assert';
import { BacklogFullError, NotLeaderError } from '../errors';
import type { Ledger } from './ledger';
import type { RunningReplica } from './node';
import { succeeds } from './refusals';
import type { World } from './world';

/**
 * Writes to and reads one group's ledger, and checks that what callers see is linearizable: all see prefixes
 * of one history, and no call sees less than a call that ended before it began.
 */
export class Clients {
  writes = 0;
  reads = 0;
  /** Calls that have neither settled nor lost their process. */
  pending = 0;
  private readonly history: string[] = [];
  private readonly refused = new Set<string>();
  /** Each time that a finished call showed a longer ledger than any before. */
  private readonly shown = [{ atMs: -Infinity, length: 0 }];
  private sent = 0;

  constructor(
    private readonly world: World<Ledger>,
    private readonly groupId: number,
  ) {}

  async run(isActive: () => boolean): Promise<void> {
    const { random, timeline, electionMs } = this.world;
    const gapMs = electionMs * random.pick([0.1, 0.2, 0.6]);
    for (;;) {
      await timeline.sleep(random.between(0, gapMs));
      if (!isActive()) return;
      const replicas = this.world.replicasOf(this.groupId).filter(({ process }) => !process.isPaused);
      const leaders = replicas.filter(({ core }) => core.leader);
      if (replicas.length === 0) continue;
      const replica = random.pick(leaders.length > 0 && random.chance(0.7) ? leaders : replicas);
      this.checkStaleness(replica);
      if (random.chance(0.4)) this.world.spawn(this.read(replica));
      else for (let left = random.pick([1, 1, 1, 4]); left > 0; left--) this.world.spawn(this.write(replica));
    }
  }

  write(replica: RunningReplica<Ledger>): Promise<boolean> {
    const line = `line ${++this.sent}`;
    const floor = this.shown.at(-1)!.length;
    const call = replica.group.propose(Buffer.from(line)).then(
      (number) => {
        this.writes++;
        this.observe(replica, number);
        if (number <= floor || this.history[number - 1] !== line)
          this.breach(`"${line}" is not at ${number}`);
      },
      (error: unknown) => {
        if (error instanceof NotLeaderError || error instanceof BacklogFullError) this.refused.add(line);
        throw error;
      },
    );
    return this.track(replica, call);
  }

  read(replica: RunningReplica<Ledger>): Promise<boolean> {
    const floor = this.shown.at(-1)!.length;
    const call = replica.group.read().then(() => {
      const { length } = replica.machine.lines;
      this.reads++;
      if (length < floor)
        this.breach(`a read on ${replica.nodeId} saw ${length} lines after ${floor} were shown`);
      this.observe(replica, length);
    });
    return this.track(replica, call);
  }

  /** Whether the replica holds every line that any caller has seen. Fails if it holds a wrong one. */
  isComplete(replica: RunningReplica<Ledger>): boolean {
    this.compare(replica);
    return replica.machine.lines.length >= this.shown.at(-1)!.length;
  }

  checkHistory(): void {
    if (new Set(this.history).size < this.history.length) this.breach('a line was applied twice');
    for (const line of this.history)
      if (this.refused.has(line)) this.breach(`"${line}" was refused, yet applied`);
  }

  private async track({ process }: RunningReplica<Ledger>, call: Promise<void>): Promise<boolean> {
    this.pending++;
    const succeeded = await succeeds(process, call);
    this.pending--;
    return succeeded;
  }

  private checkStaleness({ group, machine, nodeId }: RunningReplica<Ledger>): void {
    const sinceMs = this.world.timeline.nowMs - group.stalenessMs();
    const floor = this.shown.findLast(({ atMs }) => atMs < sinceMs - 1e-6)?.length ?? 0;
    if (machine.lines.length < floor) this.breach(`${nodeId} is staler than it says`);
  }

  private observe(replica: RunningReplica<Ledger>, length: number): void {
    this.compare(replica);
    if (length > this.shown.at(-1)!.length) this.shown.push({ atMs: this.world.timeline.nowMs, length });
  }

  private compare({ machine, nodeId }: RunningReplica<Ledger>): void {
    machine.lines.forEach((line, i) => {
      if ((this.history[i] ??= line) !== line) this.breach(`line ${i + 1} differs on ${nodeId}`);
    });
  }

  private breach(detail: string): never {
    fail(`Linearizability is broken in group ${this.groupId}: ${detail}`);
  }
}
