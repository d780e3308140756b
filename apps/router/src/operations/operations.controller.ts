import { type Runtime, Status, StatusError } from '@nearcast/platform';
import { Controller, Get, Header, Inject } from '@nestjs/common';
import { Registry } from 'prom-client';
import { openApiDocument } from '../rest/openapi';
import { RUNTIME } from '../tokens';
import { Readiness } from './readiness';

/** The HTTP routes that are not RPCs. */
@Controller()
export class OperationsController {
  constructor(
    @Inject(Readiness) private readonly readiness: Readiness,
    @Inject(RUNTIME) private readonly runtime: Runtime,
  ) {}

  @Get('healthz')
  alive(): object {
    return { status: 'alive' };
  }

  @Get('readyz')
  ready(): object {
    const obstacle = this.readiness.obstacle();
    if (obstacle !== undefined) throw new StatusError(Status.UNAVAILABLE, obstacle);
    return { status: 'ready' };
  }

  @Get('metrics')
  @Header('content-type', Registry.PROMETHEUS_CONTENT_TYPE)
  metrics(): Promise<string> {
    return this.runtime.metrics.metrics();
  }

  @Get('openapi.json')
  openApi(): object {
    return openApiDocument();
  }
}
