import type { Runtime } from '@nearcast/platform';
import { type GetSlotsRequest, type GetSlotsResponse, SlotService } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { copySlots, endSlotMove, handOverSlots } from '../replica/departures';
import { getSlotLoad } from '../replica/slot-load';
import { RUNTIME } from './options';
import { ReplicaSet } from './replica-set';

@Injectable()
export class SlotController {
  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(ReplicaSet) private readonly replicas: ReplicaSet,
  ) {}

  onApplicationBootstrap(): void {
    const { replicas } = this;
    this.runtime.network.serve(SlotService, {
      getSlots: (request) => this.getSlots(request),
      getSlotLoad: async (request, call) => getSlotLoad(replicas.get(request.address), request, call),
      copySlots: async (request, call) => copySlots(replicas.get(request.address), request, call),
      handOverSlots: async (request, call) => handOverSlots(replicas.get(request.address), request, call),
      endSlotMove: async (request, call) => endSlotMove(replicas.get(request.address), request, call),
    });
  }

  private async getSlots({ address, topologyRevision }: GetSlotsRequest): Promise<GetSlotsResponse> {
    const { replicas } = this;
    const known = replicas.topology;
    const topology =
      known.clusterId === address.clusterId && known.revision > topologyRevision ? known : undefined;
    // A shard that is gone leaves only the topology, which then has all its moves.
    if (topology?.shards.every(({ id }) => id !== address.shard) === true) return { topology, transfers: [] };
    const { consensus, machine } = replicas.get(address);
    // An old answer is still true, so a shard without a leader gives one.
    await consensus.read().catch(() => undefined);
    return { topology, transfers: machine.view.slots.state.transfers };
  }
}
