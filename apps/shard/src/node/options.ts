import type { Backend } from '@nearcast/engine';

export interface ShardNodeOptions {
  data: string;
  name: string;
  zone?: string | undefined;
  /** The coordinators' addresses. */
  join: string[];
  memoryBudgetBytes: number;
  /** For the whole process. By default the container's or the machine's. */
  memoryLimitBytes?: number | undefined;
  /** With less free space the node is read-only. */
  minFreeDiskBytes?: number | undefined;
  slowQueryMs?: number | undefined;
  backend: Backend;
  threads?: number;
}

export const OPTIONS = Symbol('ShardNodeOptions');
export const RUNTIME = Symbol('Runtime');
