import type { Runtime } from '@nearcast/platform';
import { type DynamicModule, Module } from '@nestjs/common';
import { BackupsModule } from './backups/backups.module';
import { CallsModule } from './calls/calls.module';
import { ClusterModule } from './cluster/cluster.module';
import { CollectionsModule } from './collections/collections.module';
import { GraphModule } from './graph/graph.module';
import { KeysModule } from './keys/keys.module';
import { MemoryModule } from './memory/memory.module';
import { MuopdbModule } from './muopdb/muopdb.module';
import { OperationsModule } from './operations/operations.module';
import type { RouterOptions } from './options';
import { PointsModule } from './points/points.module';
import { QueryModule } from './query/query.module';
import { SearchModule } from './search/search.module';
import { TenantsModule } from './tenants/tenants.module';
import { OPTIONS, RUNTIME } from './tokens';

@Module({
  imports: [
    BackupsModule,
    CallsModule,
    ClusterModule,
    CollectionsModule,
    GraphModule,
    KeysModule,
    MemoryModule,
    MuopdbModule,
    OperationsModule,
    PointsModule,
    QueryModule,
    SearchModule,
    TenantsModule,
  ],
})
export class RouterModule {
  static of(options: RouterOptions, runtime: Runtime): DynamicModule {
    return {
      module: RouterModule,
      global: true,
      providers: [
        { provide: OPTIONS, useFactory: () => options },
        { provide: RUNTIME, useFactory: () => runtime },
      ],
      exports: [OPTIONS, RUNTIME],
    };
  }
}
