/** Lets concurrent callers share a task, yet gives each a run that starts after it asked. */
export class SharedRun {
  private running: Promise<void> | undefined;
  private waiting: Promise<void> | undefined;

  constructor(private readonly task: () => Promise<void>) {}

  join(): Promise<void> {
    if (this.waiting !== undefined) return this.waiting;
    if (this.running === undefined) return this.start();
    const startNext = (): Promise<void> => {
      this.waiting = undefined;
      return this.start();
    };
    return (this.waiting = this.running.then(startNext, startNext));
  }

  private start(): Promise<void> {
    return (this.running = this.task().finally(() => (this.running = undefined)));
  }
}
