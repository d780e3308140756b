import { type Call, pointBytes } from '@nearcast/platform';
import {
  type DeleteRequest,
  type DeleteResponse,
  NO_BYTES,
  type UpdateRequest,
  type UpdateResponse,
  type UpsertRequest,
  type UpsertResponse,
} from '@nearcast/proto';
import type { WriteTerms } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { Pacer, type Steps } from '../calls/pacer';
import type { CollectionView } from '../directory/collection-view';
import { Directory } from '../directory/directory';
import { Homes, type WritePart } from '../directory/homes';
import { Embedders } from '../embedding/embedders';
import { requestIdOf } from '../validation/fields';
import { tenantOf } from '../validation/tenant';
import { fingerprintOf, pointsFingerprint } from './fingerprint';
import { checkSelector, parseDeleteFilter, parsePoints, type WriteKind } from './parse-writes';
import { sortedStruct } from './sorted-struct';

/** For a service that builds its writes from what it has read, so that two attempts at one request may differ. */
export interface Terms extends WriteTerms {
  /** Of that service's own request. */
  fingerprint: Uint8Array;
}

export interface Written {
  /** In the order of the request. */
  versions: number[];
  /** From the terms of the attempt that was applied. */
  receipt: Uint8Array | undefined;
}

@Injectable()
export class PointWriter {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(Embedders) private readonly embedders: Embedders,
    @Inject(Homes) private readonly homes: Homes,
  ) {}

  async upsert(request: UpsertRequest, call: Call): Promise<UpsertResponse> {
    const { versions } = await this.writePoints('upsert', request, call);
    return { upserted: versions.length, versions };
  }

  async update(request: UpdateRequest, call: Call): Promise<UpdateResponse> {
    const { versions } = await this.writePoints('update', request, call);
    return { updated: versions.length, versions };
  }

  async delete(request: DeleteRequest, call: Call, terms?: Terms): Promise<DeleteResponse> {
    checkSelector(request);
    const requestId = requestIdOf(request);
    return this.directory.withCollection(request.collection, call, async (view) => {
      const pacer = new Pacer(call);
      const parts = await pacer.run(deleteParts(view, request));
      const fingerprint =
        terms?.fingerprint ??
        (request.requestId === ''
          ? NO_BYTES
          : fingerprintOf(['delete', request.ids], await pacer.run(sortedStruct(request.filter))));
      return { deleted: await this.homes.delete(parts, { requestId, fingerprint, terms }, call) };
    });
  }

  writePoints(
    kind: WriteKind,
    request: UpsertRequest | UpdateRequest,
    call: Call,
    terms?: Terms,
  ): Promise<Written> {
    const requestId = requestIdOf(request);
    return this.directory.withCollection(request.collection, call, async (view) => {
      const tenant = tenantOf('tenant', request.tenant, view.spec);
      const pacer = new Pacer(call);
      const { writes, unembedded } = await pacer.run(parsePoints(kind, request.points, view.spec));
      // Taken before embedding, since an embedder may give a retry slightly different vectors.
      const fingerprint =
        terms?.fingerprint ??
        (request.requestId === '' ? NO_BYTES : await pacer.run(pointsFingerprint(kind, writes)));
      if (unembedded.length > 0) await this.embedders.fill(unembedded, 'document', view.spec, call);
      const homes = [...view.byHome(tenant, writes, (write) => write.id)];
      const parts = homes.map(([shard, points]): WritePart => ({
        target: view.target(shard, tenant),
        operation: { case: kind, value: { points } },
        bytes: points.reduce((sum, point) => sum + pointBytes(point), 0),
      }));
      const responses = await this.homes.write(parts, { requestId, fingerprint, terms }, call);
      const versions = new Array<number>(writes.length).fill(0);
      homes.forEach(([, points], part) => {
        points.forEach((point, at) => (versions[point.position] = responses[part]!.versions[at]!));
      });
      return { versions, receipt: responses[0]?.receipt };
    });
  }
}

function* deleteParts(view: CollectionView, request: DeleteRequest): Steps<WritePart[]> {
  const tenant = tenantOf('tenant', request.tenant, view.spec);
  if (request.ids.length > 0) {
    return Array.from(
      view.byHome(tenant, request.ids, (id) => id),
      ([shard, ids]): WritePart => ({
        target: view.target(shard, tenant),
        operation: { case: 'delete', value: { ids } },
        bytes: ids.reduce((sum, id) => sum + id.length, 0),
      }),
    );
  }
  const filter = request.filter && (yield* parseDeleteFilter(request.filter, view.spec));
  const operation: WritePart['operation'] =
    filter === undefined ? { case: 'deleteAll', value: {} } : { case: 'deleteMatching', value: { filter } };
  return view
    .shardsOf(tenant)
    .map((shard) => ({ target: view.target(shard, tenant), operation, bytes: filter?.length ?? 0 }));
}
