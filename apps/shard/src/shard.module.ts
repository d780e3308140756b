import { join } from 'node:path';
import { Engine } from '@nearcast/engine';
import { NodeStorage, type Runtime } from '@nearcast/platform';
import { type DynamicModule, Inject, Module } from '@nestjs/common';
import { ShardAdmission } from './admission/shard-admission';
import { CutController } from './backups/cut.controller';
import { CatalogCopyController } from './node/catalog-copy.controller';
import { Heartbeat } from './node/heartbeat';
import { watchIndexes } from './node/index-events';
import { NodePurger } from './node/node-purger';
import { OPTIONS, RUNTIME, type ShardNodeOptions } from './node/options';
import { ReplicaController } from './node/replica.controller';
import { ReplicaSet } from './node/replica-set';
import { ShardMetrics } from './node/shard-metrics';
import { ShardController } from './node/shard.controller';
import { SlotController } from './node/slot.controller';
import { CellAssigner } from './replica/cell-assigner';
import { RestoreController } from './restores/restore.controller';
import { STATE_VERSION } from './state/layout';

/** What a busy node needs beside its indexes: code, heap, LevelDB's buffers, requests. */
const ALLOWANCE_BYTES = 224 << 20;

/** It stops from the outside in: the heartbeat, the replicas, the engine, the disk. */
@Module({})
export class ShardModule {
  constructor(
    @Inject(NodeStorage) private readonly storage: NodeStorage,
    @Inject(Engine) private readonly engine: Engine,
  ) {}

  static with(options: ShardNodeOptions, runtime: Runtime): DynamicModule {
    const openStorage = (): Promise<NodeStorage> =>
      NodeStorage.open({
        folder: options.data,
        service: 'shard',
        stateVersion: STATE_VERSION,
        metrics: runtime.metrics,
      });
    const openEngine = (storage: NodeStorage): Promise<Engine> =>
      Engine.open({
        folder: join(options.data, 'indexes'),
        table: storage.state,
        memoryBudgetBytes: options.memoryBudgetBytes,
        allowanceBytes: ALLOWANCE_BYTES,
        backend: options.backend,
        threads: options.threads,
        onEvent: watchIndexes(runtime),
      });
    return {
      module: ShardModule,
      providers: [
        { provide: OPTIONS, useValue: options },
        { provide: RUNTIME, useValue: runtime },
        { provide: NodeStorage, useFactory: openStorage },
        { provide: Engine, useFactory: openEngine, inject: [NodeStorage] },
        CellAssigner,
        ReplicaSet,
        ShardAdmission,
        Heartbeat,
        CatalogCopyController,
        ShardController,
        SlotController,
        ReplicaController,
        ShardMetrics,
        NodePurger,
        CutController,
        RestoreController,
      ],
    };
  }

  async onApplicationShutdown(): Promise<void> {
    await this.engine.close();
    await this.storage.close();
  }
}
