import type { NativeRuntime } from './native';
import type { PackStore } from './packs/pack-store';
import type { Backend, EngineEvent, PartitionKey, PartitionSettings, PartitionSource } from './types';

/** What an index needs from its engine. */
export interface IndexContext {
  runtime: NativeRuntime;
  backend: Backend;
  /** For files that live only as long as one call. */
  scratchFolder: string;
}

/** What a partition needs from its engine. */
export interface PartitionContext extends IndexContext {
  packs: PackStore;
  /** How many searches may run at once. */
  threads: number;
  report: (event: EngineEvent) => void;
}

/** Throws if the work that calls it should stop. */
export type Check = () => void;

/** A partition, as those who work for it see it. */
export interface Owner {
  readonly key: PartitionKey;
  readonly settings: PartitionSettings;
  readonly source: PartitionSource;
  /** Throws once the partition is dropped or closed. */
  readonly check: Check;
}
