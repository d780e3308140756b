import { pointBytes, type Runtime } from '@nearcast/platform';
import {
  AuditService,
  ShardControlService,
  ShardService,
  type Target,
  type WriteRequest,
  type WriteResponse,
} from '@nearcast/proto/internal';
import { inBulkTurn } from '@nearcast/turns';
import { Inject, Injectable } from '@nestjs/common';
import * as audit from '../replica/audit';
import { CellAssigner } from '../replica/cell-assigner';
import * as listings from '../replica/listings';
import { place } from '../replica/placement-pass';
import * as reads from '../replica/reads';
import type { Replica } from '../replica/replica';
import * as searches from '../replica/searches';
import * as sizes from '../replica/sizes';
import * as writes from '../replica/writes';
import { pointsOf } from '../rules/requests';
import { RUNTIME } from './options';
import { ReplicaSet } from './replica-set';

const LARGE_WRITE_BYTES = 256 * 1024;

function isLarge(request: WriteRequest): boolean {
  return pointsOf(request).reduce((bytes, point) => bytes + pointBytes(point), 0) >= LARGE_WRITE_BYTES;
}

/** Hands each call to the replica that it names. */
@Injectable()
export class ShardController {
  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(ReplicaSet) private readonly replicas: ReplicaSet,
    @Inject(CellAssigner) private readonly cells: CellAssigner,
  ) {}

  onApplicationBootstrap(): void {
    const { replicas, cells } = this;
    const at = ({ target }: { target: Target }): Replica => replicas.get(target.address);
    this.runtime.network.serve(ShardService, {
      write: (request, call) => {
        const write = async (): Promise<WriteResponse> => writes.write(at(request), cells, request, call);
        return isLarge(request) ? inBulkTurn(write) : write();
      },
      get: async (request, call) => reads.get(at(request), request, call),
      count: async (request, call) => listings.count(at(request), request, call),
      countValues: async (request, call) => listings.countValues(at(request), request, call),
      scroll: async (request, call) => listings.scroll(at(request), request, call),
      search: async (request, call) => searches.search(at(request), request, call),
      rank: async (request, call) => searches.rank(at(request), request, call),
      getTextStatistics: async (request, call) => searches.getTextStatistics(at(request), request, call),
      getTenant: async (request, call) => sizes.getTenant(at(request), request, call),
      listTenants: async (request, call) => sizes.listTenants(at(request), request, call),
      describe: async (request, call) => sizes.describe(replicas.get(request.address), request, call),
      getCellMap: async (request) => reads.getCellMap(at(request), request),
      optimize: async (request, call) => searches.optimize(at(request), request, call),
    });
    this.runtime.network.serve(ShardControlService, {
      configure: async (request, call) => writes.configure(replicas.get(request.address), request, call),
      deliver: async (request, call) => writes.deliver(replicas.get(request.address), request, call),
      sample: async (request, call) => reads.sample(at(request), request, call),
      place: async (request, call) => place(at(request), cells, request, call),
      getTime: async (request, call) => replicas.get(request.address).time.getTime(request, call),
      getEstimate: async (request) => Promise.resolve(replicas.get(request.address).time.getEstimate()),
    });
    this.runtime.network.serve(AuditService, {
      mark: async (request, call) => audit.mark(replicas.get(request.address), request, call),
      getTotals: async (request) => audit.getTotals(replicas.get(request.address), request),
      recount: async (request, call) => audit.recount(replicas.get(request.address), call),
      inspect: async (request, call) => audit.inspect(at(request), request, call),
    });
  }
}
