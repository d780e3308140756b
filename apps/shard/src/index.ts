import 'reflect-metadata';
import { handOverLeaderships, type RunningPeer, type Runtime } from '@nearcast/platform';
import { NestFactory } from '@nestjs/core';
import type { ShardNodeOptions } from './node/options';
import { ReplicaSet } from './node/replica-set';
import { ShardModule } from './shard.module';

export type { ShardNodeOptions };

export async function startShardNode(options: ShardNodeOptions, runtime: Runtime): Promise<RunningPeer> {
  const module = ShardModule.with(options, runtime);
  const app = await NestFactory.createApplicationContext(module, { logger: false, abortOnError: false });
  const replicas = app.get(ReplicaSet);
  const handOver = (): Promise<void> => {
    const groups = replicas.all().map(({ consensus }) => consensus.group);
    return handOverLeaderships(groups, runtime.logger);
  };
  return { ready: () => replicas.ready, handOver, close: () => app.close() };
}
