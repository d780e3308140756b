import type { Call, Runtime } from '@nearcast/platform';
import { BackupJobService } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { CoordinatorGroup } from '../group/coordinator-group';
import { type CoordinatorOptions, OPTIONS, RUNTIME } from '../options';
import type { BackupKeeper } from './backup-keeper';
import { closePlace } from './place';

@Injectable()
export class BackupController {
  constructor(
    @Inject(OPTIONS) private readonly options: CoordinatorOptions,
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(CoordinatorGroup) private readonly group: CoordinatorGroup,
  ) {}

  onApplicationBootstrap(): void {
    this.runtime.network.serve(BackupJobService, {
      orderBackup: async ({ order }, call) => ({
        outcome: await this.onLeader(call, (keeper, joint) => keeper.order(order, joint)),
      }),
      listBackups: async (_request, call) => ({
        backups: await this.onLeader(call, ({ inventory }) => inventory.list()),
      }),
      getBackup: async ({ name }, call) => ({
        backup: await this.onLeader(call, ({ inventory }) => inventory.get(name)),
      }),
      verifyBackup: async ({ name }, call) => ({
        problem: await this.onLeader(call, ({ inventory }, joint) => inventory.verify(name, joint)),
      }),
    });
  }

  onApplicationShutdown(): Promise<void> {
    return closePlace(this.options);
  }

  private onLeader<T>(call: Call, work: (keeper: BackupKeeper, call: Call) => Promise<T>): Promise<T> {
    const leader = this.group.leader();
    return leader.serve(call, (joint) => work(leader.backups, joint));
  }
}
