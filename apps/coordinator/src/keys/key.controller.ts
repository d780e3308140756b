import { type Call, refusalError, type Runtime } from '@nearcast/platform';
import { KeyLedgerService } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { CoordinatorGroup } from '../group/coordinator-group';
import { RUNTIME } from '../options';
import type { Verdict } from '../state/catalog-rules';
import type { KeyChange } from './key-rules';

@Injectable()
export class KeyController {
  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(CoordinatorGroup) private readonly group: CoordinatorGroup,
  ) {}

  onApplicationBootstrap(): void {
    this.runtime.network.serve(KeyLedgerService, {
      addKey: async (value, call) => ({ id: (await this.change({ case: 'addKey', value }, call)).keyId! }),
      removeKey: async (value, call) => {
        await this.change({ case: 'removeKey', value }, call);
        return {};
      },
    });
  }

  /** Waits for the shards, since routers that lose the coordinators learn of a revocation from them. */
  private change(change: KeyChange, call: Call): Promise<Verdict> {
    const leader = this.group.leader();
    return leader.serve(call, async (joint) => {
      const verdict = await leader.term.propose(change, joint);
      if (verdict.refusal !== undefined) throw refusalError(verdict.refusal);
      await leader.catalogSync.reachedByLiveShards(leader.term.state.catalogRevision, joint);
      return verdict;
    });
  }
}
