import { type Call, overload } from '@nearcast/platform';

const PATIENCE_MS = 5000;
const POLL_MS = 20;
const RETRY_DELAY_MS = 1000;
/** Waiting writes hold room in the routers, which other tenants need. */
const TENANT_WAITERS = { count: 16, bytes: 8 << 20 };

/** Lets a few writes of each tenant wait out a backlog, for a while. */
export class BacklogWaits {
  waiting = 0;
  refusals = 0;
  private readonly byTenant = new Map<string, { count: number; bytes: number }>();

  /** Resolves once `hindrance` names none, and does not ask it again. */
  async until(tenant: string, bytes: number, call: Call, hindrance: () => string | undefined): Promise<void> {
    let problem = hindrance();
    if (problem === undefined) return;
    const waiters = this.byTenant.get(tenant) ?? { count: 0, bytes: 0 };
    const mayWait = waiters.count < TENANT_WAITERS.count && waiters.bytes < TENANT_WAITERS.bytes;
    const count = (sign: number): void => {
      this.waiting += sign;
      waiters.count += sign;
      waiters.bytes += sign * bytes;
      if (waiters.count > 0) this.byTenant.set(tenant, waiters);
      else this.byTenant.delete(tenant);
    };
    count(1);
    try {
      for (const endMs = performance.now() + PATIENCE_MS; mayWait && performance.now() < endMs;) {
        await call.sleep(POLL_MS);
        problem = hindrance();
        if (problem === undefined) return;
      }
    } finally {
      count(-1);
    }
    this.refusals++;
    throw overload(problem, RETRY_DELAY_MS);
  }
}
