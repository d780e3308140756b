import Sandbox from '../runner/sandbox';
import type { Resource, ResourceHolder } from './resources';

interface TestEvent {
  name: string;
  test?: { name: string; errors: unknown[] };
  hook?: { type: string };
}

/** Jest's Node environment, which also prints the servers' logs after a failure and leaves nothing behind. */
export default class SystemEnvironment extends Sandbox {
  private readonly resources: Resource[] = [];
  private runningTests = 0;
  private heldBeforeTests = 0;

  override async setup(): Promise<void> {
    await super.setup();
    (this.global as ResourceHolder).nearcastResources = this.resources;
  }

  async handleTestEvent({ name, test, hook }: TestEvent): Promise<void> {
    if (name === 'hook_failure' && hook?.type.endsWith('All')) this.printReports(hook.type);
    if (name === 'test_started' && this.runningTests++ === 0) this.heldBeforeTests = this.resources.length;
    if (name !== 'test_done') return;
    if (test?.errors.length) this.printReports(test.name);
    if (--this.runningTests === 0) await this.releaseDownTo(this.heldBeforeTests);
  }

  override async teardown(): Promise<void> {
    await this.releaseDownTo(0);
    await super.teardown();
  }

  private printReports(failed: string): void {
    const reports = this.resources.flatMap((resource) => resource.report?.() ?? []);
    if (reports.length > 0)
      process.stderr.write(`\nAfter the failure of "${failed}":\n${reports.join('\n')}\n`);
  }

  private async releaseDownTo(count: number): Promise<void> {
    for (const resource of this.resources.splice(count).reverse()) await resource.release();
  }
}
