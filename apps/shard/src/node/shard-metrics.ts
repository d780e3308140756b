import { Engine } from '@nearcast/engine';
import type { Runtime } from '@nearcast/platform';
import { Inject, Injectable } from '@nestjs/common';
import { Counter, Gauge } from 'prom-client';
import type { Replica } from '../replica/replica';
import { RUNTIME } from './options';
import { ReplicaSet } from './replica-set';

/** Metrics that are read from the replicas and the engine when they are scraped. */
@Injectable()
export class ShardMetrics {
  constructor(
    @Inject(RUNTIME) runtime: Runtime,
    @Inject(ReplicaSet) replicas: ReplicaSet,
    @Inject(Engine) engine: Engine,
  ) {
    const registers = [runtime.metrics];
    const ofReplicas = (name: string, help: string, read: (replica: Replica) => number): Gauge =>
      new Gauge({
        name: `nearcast_shard_${name}`,
        help,
        labelNames: ['shard'],
        registers,
        collect() {
          this.reset();
          for (const replica of replicas.all()) this.set({ shard: replica.machine.shard }, read(replica));
        },
      });
    const ofEngine = (name: string, help: string, read: () => number): Gauge =>
      new Gauge({
        name: `nearcast_index_${name}`,
        help,
        registers,
        collect() {
          this.set(read());
        },
      });
    const total = (name: 'loads' | 'evictions', help: string): Counter =>
      new Counter({
        name: `nearcast_index_${name}_total`,
        help,
        registers,
        collect() {
          this.reset();
          this.inc(engine.stats()[name]);
        },
      });

    ofReplicas('leader', 'Whether this replica leads its shard', ({ consensus }) => Number(consensus.leads));
    ofReplicas('term', 'The Raft term', ({ consensus }) => consensus.group.status().term);
    ofReplicas('applied_index', 'The last log entry applied', ({ machine }) => machine.appliedIndex);
    ofReplicas('outbox_rows', 'Copies not known to be delivered', ({ machine }) => machine.outbox.size);
    ofEngine('loaded_partitions', 'Partitions in memory', () => engine.stats().loadedPartitions);
    ofEngine('memory_bytes', 'Memory of the loaded indexes', () => engine.stats().memoryBytes);
    ofEngine('mapped_bytes', 'Vectors and payloads in mapped files', () => engine.stats().mappedBytes);
    ofEngine('pack_bytes', 'Size of the pack files', () => engine.stats().packBytes);
    ofEngine('pack_garbage_bytes', 'What a vacuum could free of that', () => engine.stats().packGarbageBytes);
    ofEngine('pack_files', 'The number of pack files', () => engine.stats().packFiles);
    ofEngine('budget_bytes', 'The memory budget', () => engine.stats().budgetBytes);
    ofEngine(
      'backlog_partitions',
      'Unloaded partitions that wait for upkeep',
      () => engine.stats().backlogPartitions,
    );
    total('loads', 'Partitions loaded');
    total('evictions', 'Partitions unloaded to meet the budget');
  }
}
