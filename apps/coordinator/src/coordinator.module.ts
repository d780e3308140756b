import { NodeStorage, type Runtime } from '@nearcast/platform';
import { type DynamicModule, Inject, Module } from '@nestjs/common';
import { BackupController } from './backups/backup.controller';
import { CoordinatorMetrics } from './coordinator-metrics';
import { CoordinatorController } from './coordinator.controller';
import { CoordinatorGroup } from './group/coordinator-group';
import { Discovery } from './group/discovery';
import { KeyController } from './keys/key.controller';
import { type CoordinatorOptions, OPTIONS, RUNTIME } from './options';
import { STATE_VERSION } from './state/cluster-state';

@Module({})
export class CoordinatorModule {
  constructor(@Inject(NodeStorage) private readonly storage: NodeStorage) {}

  static with(options: CoordinatorOptions, runtime: Runtime): DynamicModule {
    const openStorage = (): Promise<NodeStorage> =>
      NodeStorage.open({
        folder: options.data,
        service: 'coordinator',
        stateVersion: STATE_VERSION,
        metrics: runtime.metrics,
      });
    return {
      module: CoordinatorModule,
      providers: [
        { provide: OPTIONS, useValue: options },
        { provide: RUNTIME, useValue: runtime },
        { provide: NodeStorage, useFactory: openStorage },
        Discovery,
        CoordinatorGroup,
        CoordinatorController,
        BackupController,
        KeyController,
        CoordinatorMetrics,
      ],
    };
  }

  onApplicationShutdown(): Promise<void> {
    return this.storage.close();
  }
}
