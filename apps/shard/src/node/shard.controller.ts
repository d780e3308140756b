import { type Api, type Call, type Runtime, SlowQueryLog } from '@nearcast/platform';
import {
  AuditService,
  ShardControlService,
  ShardService,
  type Target,
  type WriteResponse,
} from '@nearcast/proto/internal';
import { inBulkTurn } from '@nearcast/turns';
import { Inject, Injectable } from '@nestjs/common';
import { ShardAdmission } from '../admission/shard-admission';
import { getBirths } from '../graph/births';
import { readGraph } from '../graph/read-graph';
import * as audit from '../replica/audit';
import { CellAssigner } from '../replica/cell-assigner';
import * as listings from '../replica/listings';
import { place } from '../replica/placement-pass';
import * as reads from '../replica/reads';
import type { Replica } from '../replica/replica';
import type { ReplySize } from '../replica/reply-size';
import * as searches from '../replica/searches';
import { select } from '../replica/select';
import * as sizes from '../replica/sizes';
import * as writes from '../replica/writes';
import { OPTIONS, RUNTIME, type ShardNodeOptions } from './options';
import { ReplicaSet } from './replica-set';
import { loggingSlowQueries } from './slow-queries';

const LARGE_WRITE_BYTES = 256 * 1024;

/** Hands each call to the replica that it names. */
@Injectable()
export class ShardController {
  constructor(
    @Inject(OPTIONS) private readonly options: ShardNodeOptions,
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(ReplicaSet) private readonly replicas: ReplicaSet,
    @Inject(CellAssigner) private readonly cells: CellAssigner,
    @Inject(ShardAdmission) private readonly admission: ShardAdmission,
  ) {}

  onApplicationBootstrap(): void {
    const { replicas, cells, admission } = this;
    const at = ({ target }: { target: Target }): Replica => replicas.get(target.address);
    const admitted =
      <Request extends { target: Target }, Response>(
        read: (replica: Replica, request: Request, call: Call, reply: ReplySize) => Promise<Response>,
      ) =>
      (request: Request, call: Call): Promise<Response> =>
        admission.read(request.target, call, (reply) => read(at(request), request, call, reply));
    const api: Api<typeof ShardService> = {
      write: (request, call) => {
        const write = async (): Promise<WriteResponse> =>
          writes.write(at(request), cells, request, call, admission);
        const isLarge = (writes.growthOf(request)?.bytes ?? 0) >= LARGE_WRITE_BYTES;
        return admission.disk.unlessHung(isLarge ? () => inBulkTurn(write) : write);
      },
      get: admitted(reads.get),
      count: admitted(listings.count),
      countValues: admitted(listings.countValues),
      scroll: admitted(listings.scroll),
      select: admitted(select),
      readGraph: admitted(readGraph),
      draw: admitted(reads.draw),
      search: admitted(searches.search),
      rank: admitted(searches.rank),
      getTextStatistics: admitted(searches.getTextStatistics),
      getTenant: async (request, call) => sizes.getTenant(at(request), request, call),
      listTenants: async (request, call) => sizes.listTenants(at(request), request, call),
      describe: async (request, call) => sizes.describe(replicas.get(request.address), request, call),
      getCellMap: async (request) => reads.getCellMap(at(request), request),
      optimize: (request, call) =>
        admission.disk.unlessHung(() => searches.optimize(at(request), request, call)),
    };
    const slowQueries = new SlowQueryLog('shard', this.runtime, this.options.slowQueryMs);
    this.runtime.network.serve(ShardService, loggingSlowQueries(api, slowQueries, replicas));
    this.runtime.network.serve(ShardControlService, {
      configure: async (request, call) => writes.configure(replicas.get(request.address), request, call),
      deliver: async (request, call) => writes.deliver(replicas.get(request.address), request, call),
      sample: async (request, call) => reads.sample(at(request), request, call),
      place: async (request, call) => place(at(request), cells, request, call),
      getBirths: async (request, call) => getBirths(at(request), request, call),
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
