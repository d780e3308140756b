import 'reflect-metadata';
import type { RunningPeer, Runtime } from '@nearcast/platform';
import { NestFactory } from '@nestjs/core';
import { CoordinatorModule } from './coordinator.module';
import { CoordinatorGroup } from './group/coordinator-group';
import type { CoordinatorOptions } from './options';

export type { CoordinatorOptions };

export async function startCoordinator(options: CoordinatorOptions, runtime: Runtime): Promise<RunningPeer> {
  const module = CoordinatorModule.with(options, runtime);
  const app = await NestFactory.createApplicationContext(module, { logger: false, abortOnError: false });
  const group = app.get(CoordinatorGroup);
  return { ready: () => group.ready, handOver: () => group.handOver(), close: () => app.close() };
}
