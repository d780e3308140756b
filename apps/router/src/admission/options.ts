export interface AdmissionOptions {
  /** For the whole process. By default the container's or the machine's. */
  memoryLimitBytes?: number | undefined;
  /** By default it follows from the memory limit. */
  maxBytesInFlight?: number | undefined;
  /** Operations a second. Without them there is no limit. */
  keyRateLimit?: number | undefined;
  tenantRateLimit?: number | undefined;
}

const MIB = 1 << 20;

/** A request is copied about eight times on its way to the disk, so this lets requests take a quarter of the limit. */
export function defaultBytesInFlight(memoryLimitBytes: number, memoryBudgetBytes = Infinity): number {
  const besideBudget = Math.max(32 * MIB, memoryBudgetBytes / 8);
  return Math.floor(Math.max(8 * MIB, Math.min(memoryLimitBytes / 32, besideBudget, 1024 * MIB)));
}
