import type { Runtime } from '@nearcast/platform';
import { CutService } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { RUNTIME } from '../node/options';
import { ReplicaSet } from '../node/replica-set';
import { Cuts } from './cuts';

@Injectable()
export class CutController {
  private readonly cuts = new Cuts();

  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(ReplicaSet) private readonly replicas: ReplicaSet,
  ) {}

  onApplicationBootstrap(): void {
    const { cuts, replicas } = this;
    const { network } = this.runtime;
    network.serve(CutService, {
      prepareCut: async ({ address }) => {
        await cuts.prepare(replicas.get(address));
        return {};
      },
      holdWrites: async (request, call) => {
        await cuts.hold(replicas.get(request.cut.address), request, call);
        return { nodeAddress: network.address };
      },
      releaseWrites: ({ cut }) => cuts.release(cut),
      readCut: (request, call) => cuts.read(request, call),
      renewCut: async ({ cut }) => {
        cuts.renew(cut);
        return Promise.resolve({});
      },
      closeCut: async ({ cut }) => {
        await cuts.close(cut);
        return {};
      },
    });
  }

  beforeApplicationShutdown(): Promise<void> {
    return this.cuts.closeAll();
  }
}
