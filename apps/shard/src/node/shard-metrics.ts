import { Engine } from '@nearcast/engine';
import { exposeCounter, exposeGauge, exposeRaft, type Runtime, type Series } from '@nearcast/platform';
import { Inject, Injectable } from '@nestjs/common';
import type { Replica } from '../replica/replica';
import { RUNTIME } from './options';
import { ReplicaSet } from './replica-set';

/** By the name after `nearcast_index_`. */
const ENGINE_GAUGES = {
  loaded_partitions: ['loadedPartitions', 'Partitions in memory.'],
  backlog_partitions: ['backlogPartitions', 'Unloaded partitions that wait for upkeep.'],
  memory_bytes: ['memoryBytes', 'Memory of the loaded indexes.'],
  budget_bytes: ['budgetBytes', 'The memory budget.'],
  mapped_bytes: ['mappedBytes', 'Vectors and payloads in mapped files.'],
  pack_bytes: ['packBytes', 'The size of the pack files.'],
  pack_garbage_bytes: ['packGarbageBytes', 'What a vacuum could free of the pack files.'],
  pack_files: ['packFiles', 'The number of pack files.'],
} as const;

const ENGINE_COUNTERS = {
  loads_total: ['loads', 'Partitions loaded.'],
  evictions_total: ['evictions', 'Partitions unloaded to meet the budget.'],
} as const;

/** Metrics that are read from the replicas and the engine when they are scraped. */
@Injectable()
export class ShardMetrics {
  constructor(
    @Inject(RUNTIME) { metrics }: Runtime,
    @Inject(ReplicaSet) replicas: ReplicaSet,
    @Inject(Engine) engine: Engine,
  ) {
    const byShard = <Value>(read: (replica: Replica) => Value): Series<Value>[] =>
      replicas.all().map((replica) => [{ shard: replica.machine.shard }, read(replica)]);

    exposeRaft(metrics, 'shard', () => byShard(({ consensus }) => consensus));
    exposeGauge(metrics, 'nearcast_shard_outbox_rows', 'Copies not known to be delivered.', () =>
      byShard(({ machine }) => machine.outbox.size),
    );
    exposeGauge(
      metrics,
      'nearcast_shard_unindexed_points',
      'Points that searches scan until they are indexed.',
      () =>
        Promise.all(
          replicas
            .all()
            .map(async ({ machine: { shard } }): Promise<Series> => [
              { shard },
              await engine.unindexedPoints(shard),
            ]),
        ),
    );
    for (const [name, [stat, help]] of Object.entries(ENGINE_GAUGES))
      exposeGauge(metrics, `nearcast_index_${name}`, help, () => engine.stats()[stat]);
    for (const [name, [stat, help]] of Object.entries(ENGINE_COUNTERS))
      exposeCounter(metrics, `nearcast_index_${name}`, help, () => engine.stats()[stat]);
  }
}
