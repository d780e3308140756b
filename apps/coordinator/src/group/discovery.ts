import { type Call, NodeStorage, type Runtime } from '@nearcast/platform';
import { DiscoveryService, type IdentifyResponse, type NodeStatus } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { type CoordinatorOptions, OPTIONS, RUNTIME } from '../options';

const TIMEOUT_MS = 1000;

/** Learns which coordinator answers at each configured address. Addresses are never stored. */
@Injectable()
export class Discovery {
  private readonly seen = new Map<string, { identity: IdentifyResponse; alive: boolean }>();

  constructor(
    @Inject(OPTIONS) private readonly options: CoordinatorOptions,
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(NodeStorage) storage: NodeStorage,
  ) {
    runtime.network.serve(DiscoveryService, {
      identify: () => Promise.resolve({ ...storage.identity, name: options.name }),
    });
  }

  /** Asks every address, and returns the coordinators that answer, each once. */
  async survey(lifetime: Call): Promise<IdentifyResponse[]> {
    const answers = new Map<string, IdentifyResponse>();
    await Promise.all(
      this.options.join.map(async (address) => {
        const peer = this.runtime.network.connect(DiscoveryService, address, 'control');
        try {
          const identity = await lifetime.within(TIMEOUT_MS, (call) => peer.identify({}, call));
          this.seen.set(address, { identity, alive: true });
          answers.set(identity.nodeId, identity);
        } catch {
          const known = this.seen.get(address);
          if (known !== undefined) known.alive = false;
        }
      }),
    );
    return [...answers.values()];
  }

  addressOf(nodeId: string): string | undefined {
    const places = this.statuses().filter(({ node }) => node.id === nodeId);
    return (places.find(({ alive }) => alive) ?? places[0])?.node.address;
  }

  statuses(): NodeStatus[] {
    return this.options.join.map((address) => {
      const { identity, alive = false } = this.seen.get(address) ?? {};
      const { nodeId: id = '', name = '' } = identity ?? {};
      return {
        node: { id, name, address, zone: '', draining: false, removing: false },
        alive,
        readOnly: false,
      };
    });
  }
}
