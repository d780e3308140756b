import { randomInt } from 'node:crypto';
import { compareIds } from '@nearcast/engine';
import { type Call, checkReplyBytes } from '@nearcast/platform';
import { NO_FLOATS, type SampledPoint, type SampleRequest, type SampleResponse } from '@nearcast/proto';
import type { Lot } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import type { CollectionView } from '../directory/collection-view';
import { Directory } from '../directory/directory';
import { Homes } from '../directory/homes';
import { parseLimit } from '../paging/merge-pages';
import { CellMaps } from '../search/cell-maps';
import { eventualOf } from '../validation/fields';
import { tenantOf } from '../validation/tenant';
import { PointReader } from './point-reader';

const HIGHEST_RANK = 2 ** 32 - 1;
/** Vectors are read to find their cells even if nobody wants them, so only this many are held at once. */
const POINTS_A_READ = 256;

/** A sample is the points of the lowest random ranks, which is fair however the shards share the points. */
@Injectable()
export class PointSampler {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(Homes) private readonly homes: Homes,
    @Inject(CellMaps) private readonly cellMaps: CellMaps,
    @Inject(PointReader) private readonly reader: PointReader,
  ) {}

  sample(request: SampleRequest, call: Call): Promise<SampleResponse> {
    const limit = parseLimit(request.limit);
    const draw = { eventual: eventualOf(request), seed: request.seed ?? randomInt(HIGHEST_RANK) };
    return this.directory.withCollection(request.collection, call, async (view) => {
      const tenant = tenantOf('tenant', request.tenant, view.spec);
      let lowest: Lot[] = [];
      let pointCount = 0;
      const drawFrom = async (shard: number, after: string): Promise<string> => {
        const highestRank = lowest[limit - 1]?.rank ?? HIGHEST_RANK;
        const { lots, passed, next } = await this.homes.read(shard, Infinity, call, (api) =>
          api.draw({ ...draw, target: view.target(shard, tenant), after, highestRank }, call),
        );
        lowest = lowest.concat(lots).sort(compareLots).slice(0, limit);
        pointCount += passed;
        return next;
      };
      await Promise.all(
        view.shardsOf(tenant).map(async (shard) => {
          let after = '';
          do after = await drawFrom(shard, after);
          while (after !== '');
        }),
      );
      const ids = lowest.map(({ id }) => id);
      return { points: await this.read(ids, request, view, tenant, call), pointCount };
    });
  }

  private async read(
    ids: readonly string[],
    request: SampleRequest,
    view: CollectionView,
    tenant: string,
    call: Call,
  ): Promise<SampledPoint[]> {
    const cells = tenant === '' ? await this.cellMaps.of(view, call) : undefined;
    const withVector = request.withVector || cells !== undefined;
    const sampled: SampledPoint[] = [];
    let bytes = 0;
    for (let first = 0; first < ids.length; first += POINTS_A_READ) {
      const piece = ids.slice(first, first + POINTS_A_READ);
      const { points } = await this.reader.get({ ...request, ids: piece, withVector }, call);
      const owners = await cells?.owners(points.map((point) => point.vector));
      for (const [at, { id, payload, version, ...point }] of points.entries()) {
        const vector = request.withVector ? point.vector : NO_FLOATS;
        sampled.push({ id, shard: owners?.[at] ?? view.shardOf(tenant || id), vector, payload, version });
        bytes += id.length + vector.byteLength + (payload?.length ?? 0);
      }
      checkReplyBytes(bytes);
    }
    return sampled;
  }
}

function compareLots(a: Lot, b: Lot): number {
  return a.rank - b.rank || compareIds(a.id, b.id);
}
