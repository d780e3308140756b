import type { Backend } from '@nearcast/engine';

export interface ShardNodeOptions {
  data: string;
  name: string;
  zone?: string | undefined;
  /** The coordinators' addresses. */
  join: string[];
  memoryBudgetBytes: number;
  backend: Backend;
  threads?: number;
}

export const OPTIONS = Symbol('ShardNodeOptions');
export const RUNTIME = Symbol('Runtime');
