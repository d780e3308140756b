import type { Runtime } from '@nearcast/platform';
import { ShardRestoreService } from '@nearcast/proto/internal';
import { inBulkTurn } from '@nearcast/turns';
import { Inject, Injectable } from '@nestjs/common';
import { RUNTIME } from '../node/options';
import { ReplicaSet } from '../node/replica-set';
import { CellAssigner } from '../replica/cell-assigner';
import { obey } from './obey';

/** Hands each order of a restore to the replica that it names. */
@Injectable()
export class RestoreController {
  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(ReplicaSet) private readonly replicas: ReplicaSet,
    @Inject(CellAssigner) private readonly cells: CellAssigner,
  ) {}

  onApplicationBootstrap(): void {
    this.runtime.network.serve(ShardRestoreService, {
      obey: (request, call) =>
        inBulkTurn(async () => obey(this.replicas.get(request.target.address), this.cells, request, call)),
    });
  }
}
