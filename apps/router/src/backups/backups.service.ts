import { type Api, type Call, CoordinatorLink, refusalError } from '@nearcast/platform';
import type { ServiceDefinition } from '@nearcast/proto';
import {
  BackupJobService,
  type BackupOrder,
  type BackupOutcome,
  type BackupSummary,
  type Refusal,
  type RestoreOutcome,
  type RestoreRequest,
  RestoreService,
} from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';

@Injectable()
export class BackupsService {
  constructor(@Inject(CoordinatorLink) private readonly coordinator: CoordinatorLink) {}

  order(order: BackupOrder, call: Call): Promise<BackupOutcome> {
    return this.follow(BackupJobService, call, (api) => api.orderBackup({ order }, call));
  }

  restore(request: RestoreRequest, call: Call): Promise<RestoreOutcome> {
    return this.follow(RestoreService, call, (api) => api.restore(request, call));
  }

  async list(call: Call): Promise<BackupSummary[]> {
    return (await this.coordinator.ask(BackupJobService, call, (api) => api.listBackups({}, call))).backups;
  }

  async get(named: { name: string }, call: Call): Promise<BackupSummary> {
    return (await this.coordinator.ask(BackupJobService, call, (api) => api.getBackup(named, call))).backup;
  }

  /** Resolves with what is wrong, or with ''. */
  async verify(named: { name: string }, call: Call): Promise<string> {
    return (await this.coordinator.ask(BackupJobService, call, (api) => api.verifyBackup(named, call)))
      .problem;
  }

  /** Repeats a request, which the coordinator answers every few seconds, until its job has an outcome. */
  private async follow<S extends ServiceDefinition, Outcome extends { failure?: Refusal | undefined }>(
    service: S,
    call: Call,
    ask: (api: Api<S>) => Promise<{ outcome?: Outcome | undefined }>,
  ): Promise<Outcome> {
    for (;;) {
      call.throwIfDone();
      const { outcome } = await this.coordinator.ask(service, call, ask);
      if (outcome?.failure !== undefined) throw refusalError(outcome.failure);
      if (outcome !== undefined) return outcome;
    }
  }
}
