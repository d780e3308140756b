import { type Call, keysSince, type Runtime, Status, StatusError } from '@nearcast/platform';
import {
  CatalogCopyService,
  type CatalogUpdate,
  type GetCatalogCopyResponse,
  type WatchRequest,
} from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import type { Replica } from '../replica/replica';
import type { View } from '../state/view';
import { RUNTIME } from './options';
import { ReplicaSet } from './replica-set';

/** So many of the node's shards are asked for a strong read, of which one is enough. */
const WITNESSES = 4;
const WITNESS_TIMEOUT_MS = 1000;

/** Serves the topology, the catalogue and the keys to a router that reaches no coordinator. */
@Injectable()
export class CatalogCopyController {
  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(ReplicaSet) private readonly replicas: ReplicaSet,
  ) {}

  onApplicationBootstrap(): void {
    this.runtime.network.serve(CatalogCopyService, {
      getCatalogCopy: ({ have }, call) => this.copyBeyond(have, call),
    });
  }

  private async copyBeyond(have: WatchRequest, call: Call): Promise<GetCatalogCopyResponse> {
    if (have.clusterId !== '' && have.clusterId !== this.replicas.topology.clusterId)
      throw new StatusError(Status.FAILED_PRECONDITION, 'this node is not of that cluster');
    const witnesses = this.newestFirst().slice(0, WITNESSES);
    const current = await call
      .within(WITNESS_TIMEOUT_MS, (brief) =>
        brief.race(Promise.any(witnesses.map(({ consensus }) => consensus.read()))),
      )
      .then(
        () => true,
        () => false,
      );
    const view = this.newestFirst()[0]?.machine.view;
    if (view === undefined || (view.head.catalogRevision === 0 && !current))
      throw new StatusError(Status.UNAVAILABLE, 'this node has no copy of the catalogue');
    const { topology } = this.replicas;
    const changes = {
      topology: topology.revision > have.topologyRevision ? topology : undefined,
      catalog: updateOf(view, have.catalogRevision),
    };
    return { changes, current };
  }

  private newestFirst(): Replica[] {
    const revisionOf = ({ machine }: Replica): number => machine.view.head.catalogRevision;
    return this.replicas.all().sort((a, b) => revisionOf(b) - revisionOf(a));
  }
}

function updateOf({ head, specs, keys }: View, baseRevision: number): CatalogUpdate | undefined {
  if (head.catalogRevision <= baseRevision) return undefined;
  return {
    baseRevision,
    revision: head.catalogRevision,
    changed: [...specs.values()].filter((spec) => spec.revision > baseRevision),
    liveIds: [...specs.keys()],
    keys: keysSince(keys.values(), baseRevision),
  };
}
