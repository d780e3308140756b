import { StoreWriteError } from '@nearcast/store';
import type { LogWrite } from '../core/state';
import type { ReplicaContext } from './context';

/** Carries the core's writes to disk, and deletes cut entries behind them. */
export class LogWriter {
  failure: StoreWriteError | undefined;
  private sweeping = false;
  private writePauseTicks = 0;
  private sweepPauseTicks = 0;

  constructor(
    private readonly context: ReplicaContext,
    private readonly onFailure: (error: StoreWriteError) => void,
  ) {}

  tick(): void {
    this.writePauseTicks--;
    this.sweepPauseTicks--;
  }

  /** All replicas of a host call this in one synchronous run, which the disk turns into one commit. */
  start(): void {
    const { core, store, spawn } = this.context;
    const write = this.writePauseTicks > 0 ? undefined : core.takeWrite();
    if (write) spawn(this.write(write));
    const cutIndex = core.synced.log.base.index;
    if (!this.sweeping && this.sweepPauseTicks <= 0 && cutIndex > store.sweptIndex)
      spawn(this.sweep(cutIndex));
  }

  private async write(write: LogWrite): Promise<void> {
    const { core, store, host, wake } = this.context;
    try {
      await store.write(write);
      this.failure = undefined;
      core.writeSucceeded(write);
    } catch (error) {
      if (!(error instanceof StoreWriteError)) throw error;
      this.failure = error;
      this.writePauseTicks = host.settings.retryTicks;
      core.writeFailed();
      this.onFailure(error);
    }
    wake();
  }

  private async sweep(cutIndex: number): Promise<void> {
    const { store, host, wake } = this.context;
    this.sweeping = true;
    try {
      await store.sweep(cutIndex);
    } catch (error) {
      if (!(error instanceof StoreWriteError)) throw error;
      this.sweepPauseTicks = host.settings.retryTicks;
    }
    this.sweeping = false;
    wake();
  }
}
