import 'reflect-metadata';
import type { RunningService, Runtime } from '@nearcast/platform';
import { NestFactory } from '@nestjs/core';
import type { ShardNodeOptions } from './node/options';
import { ReplicaSet } from './node/replica-set';
import { ShardModule } from './shard.module';

export type { ShardNodeOptions };

export async function startShardNode(options: ShardNodeOptions, runtime: Runtime): Promise<RunningService> {
  const module = ShardModule.with(options, runtime);
  const app = await NestFactory.createApplicationContext(module, { logger: false, abortOnError: false });
  const replicas = app.get(ReplicaSet);
  return { ready: () => replicas.ready, close: () => app.close() };
}
