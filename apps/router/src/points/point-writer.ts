import { type Call, pointBytes, ShardLinks } from '@nearcast/platform';
import {
  type DeleteRequest,
  type DeleteResponse,
  NO_BYTES,
  type UpdateRequest,
  type UpdateResponse,
  type UpsertRequest,
  type UpsertResponse,
} from '@nearcast/proto';
import { ShardService, type WriteRequest, type WriteResponse } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { Pacer } from '../calls/pacer';
import { laneFor } from '../calls/lanes';
import type { CollectionView } from '../directory/collection-view';
import { Directory, isStale } from '../directory/directory';
import { checkNoTenant, requestIdOf } from '../validation/fields';
import { deleteFingerprint, pointsFingerprint } from './fingerprint';
import { checkSelector, parsePoints, type WriteKind } from './parse-writes';

/** One home's share of a write. */
interface Part {
  shard: number;
  operation: WriteRequest['operation'];
  bytes: number;
}

/** The same on every part and every attempt, so a shard that has applied its part only repeats its answer. */
type Identity = Pick<WriteRequest, 'requestId' | 'fingerprint'>;

@Injectable()
export class PointWriter {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(ShardLinks) private readonly shards: ShardLinks,
  ) {}

  async upsert(request: UpsertRequest, call: Call): Promise<UpsertResponse> {
    const versions = await this.writePoints('upsert', request, call);
    return { upserted: versions.length, versions };
  }

  async update(request: UpdateRequest, call: Call): Promise<UpdateResponse> {
    const versions = await this.writePoints('update', request, call);
    return { updated: versions.length, versions };
  }

  async delete(request: DeleteRequest, call: Call): Promise<DeleteResponse> {
    checkSelector(request);
    const requestId = requestIdOf(request);
    const fingerprint = request.requestId === '' ? NO_BYTES : deleteFingerprint(request.ids);
    return this.directory.withCollection(request.collection, call, async (view) => {
      checkNoTenant('tenant', request.tenant !== '', view.spec);
      const parts = request.all
        ? view.shards.map((shard): Part => ({ shard, operation: { case: 'deleteAll', value: {} }, bytes: 0 }))
        : Array.from(
            view.byHome(request.ids, (id) => id),
            ([shard, ids]): Part => ({
              shard,
              operation: { case: 'delete', value: { ids } },
              bytes: ids.reduce((sum, id) => sum + id.length, 0),
            }),
          );
      const responses = await this.send(view, parts, { requestId, fingerprint }, call);
      return { deleted: responses.reduce((sum, response) => sum + response.deleted, 0) };
    });
  }

  /** Resolves with the versions, in the order of the request. */
  private writePoints(
    kind: WriteKind,
    request: UpsertRequest | UpdateRequest,
    call: Call,
  ): Promise<number[]> {
    const requestId = requestIdOf(request);
    return this.directory.withCollection(request.collection, call, async (view) => {
      checkNoTenant('tenant', request.tenant !== '', view.spec);
      const pacer = new Pacer(call);
      const writes = await pacer.run(parsePoints(kind, request.points, view.spec));
      const fingerprint =
        request.requestId === '' ? NO_BYTES : await pacer.run(pointsFingerprint(kind, writes));
      const homes = [...view.byHome(writes, (write) => write.id)];
      const parts = homes.map(([shard, points]): Part => ({
        shard,
        operation: { case: kind, value: { points } },
        bytes: points.reduce((sum, point) => sum + pointBytes(point), 0),
      }));
      const responses = await this.send(view, parts, { requestId, fingerprint }, call);
      const versions = new Array<number>(writes.length).fill(0);
      homes.forEach(([, points], part) => {
        points.forEach((point, at) => (versions[point.position] = responses[part]!.versions[at]!));
      });
      return versions;
    });
  }

  /** Fails only once every part has settled, so that nothing of a failed write lands after its error. */
  private async send(
    view: CollectionView,
    parts: readonly Part[],
    { requestId, fingerprint }: Identity,
    call: Call,
  ): Promise<WriteResponse[]> {
    call.throwIfDone();
    const outcomes = await Promise.allSettled(
      parts.map(({ shard, operation, bytes }) => {
        const request = { target: view.target(shard), requestId, fingerprint, operation };
        const route = { service: ShardService, shard, to: 'leader', lane: laneFor(bytes) } as const;
        return this.shards.call(route, call, (api) => api.write(request, call));
      }),
    );
    const responses: WriteResponse[] = [];
    const errors: unknown[] = [];
    for (const outcome of outcomes) {
      if (outcome.status === 'fulfilled') responses.push(outcome.value);
      else errors.push(outcome.reason);
    }
    if (errors.length > 0) throw errors.find((error) => !isStale(error)) ?? errors[0];
    return responses;
  }
}
