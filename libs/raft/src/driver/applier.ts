import { StoreWriteError } from '@nearcast/store';
import { invariant } from '../errors';
import type { ReplicaContext } from './context';
import type { StateMachine } from './contracts';
import type { Proposals } from './proposals';

/** What snapshots need of an Applier. */
export type MachineAccess = Pick<Applier<unknown>, 'machine' | 'exclusively' | 'failure'>;

/** Feeds committed entries to the state machine in bounded batches, and lets nothing else touch it meanwhile. */
export class Applier<Result> {
  failure: StoreWriteError | undefined;
  private running = false;
  private pauseTicks = 0;
  private readonly tasks: (() => Promise<void>)[] = [];

  constructor(
    private readonly context: ReplicaContext,
    readonly machine: StateMachine<Result>,
    private readonly proposals: Proposals<Result>,
  ) {}

  tick(): void {
    this.pauseTicks--;
  }

  start(): void {
    if (this.running || (this.tasks.length === 0 && !this.canApply)) return;
    this.running = true;
    this.context.spawn(this.run());
  }

  /** Runs `task` between two applies. */
  exclusively<T>(task: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.tasks.push(async () => {
        if (this.context.isStopped()) reject(new Error('the replica has stopped'));
        else await task().then(resolve, reject);
      });
      this.start();
    });
  }

  private get canApply(): boolean {
    const { core, isStopped } = this.context;
    return core.appliedIndex < core.applicableIndex && this.pauseTicks <= 0 && !isStopped();
  }

  private async run(): Promise<void> {
    try {
      // One batch a turn, so that a machine that never waits cannot starve heartbeats during a long replay.
      if (this.canApply) await this.applyBatch();
    } catch (error) {
      this.context.fail(error as Error);
    }
    while (this.tasks.length > 0) await this.tasks.shift()!();
    this.running = false;
    this.context.wake();
  }

  private async applyBatch(): Promise<void> {
    const { core, store, host } = this.context;
    const { applyBytes, applyEntries, retryTicks } = host.settings;
    const fromIndex = core.appliedIndex + 1;
    const limit = Math.min(core.applicableIndex, core.appliedIndex + applyEntries);
    try {
      const entries =
        core.log.cached(fromIndex, limit, applyBytes) ?? (await store.read(fromIndex, limit, applyBytes));
      const throughIndex = entries.at(-1)!.index;
      const commands = entries.filter(({ kind }) => kind === 'command');
      const results = await this.machine.apply(commands, throughIndex);
      const isWhole = results.length === commands.length;
      const last = commands[results.length - 1];
      invariant(isWhole || last !== undefined, 'a state machine applies a command, and gives it one result');
      this.failure = undefined;
      core.applied(isWhole ? throughIndex : last!.index);
      results.forEach((result, i) => this.proposals.resolve(commands[i]!.index, result));
    } catch (error) {
      if (!(error instanceof StoreWriteError)) throw error;
      this.failure = error;
      this.pauseTicks = retryTicks;
      this.proposals.reject(error);
    }
    core.machineFailing = this.failure !== undefined;
  }
}
