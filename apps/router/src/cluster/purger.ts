import { type Call, CoordinatorLink, isUnavailable, Status, StatusError } from '@nearcast/platform';
import { PurgeService } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';

@Injectable()
export class Purger {
  constructor(@Inject(CoordinatorLink) private readonly coordinator: CoordinatorLink) {}

  /** Resolves once nothing that was deleted before the call is in any file of any node. */
  async purge(call: Call): Promise<void> {
    const { coordinator } = this;
    const started = await coordinator.ask(PurgeService, call, (api) => api.startPurge({}, call));
    const { obstacle } = await coordinator
      .ask(PurgeService, call, (api) => api.awaitPurge(started, call))
      .catch((error: unknown) => {
        if (isUnavailable(error)) return { obstacle: error.message };
        throw error;
      });
    if (obstacle === '') return;
    const problem = `the purge is not finished, and goes on as a job that GetCluster shows: ${obstacle}`;
    throw new StatusError(Status.UNAVAILABLE, problem);
  }
}
