import { type Call, inMiB, LIMITS } from '@nearcast/platform';
import { floatsOf, type PointInput } from '@nearcast/proto';
import type { CollectionSpec } from '@nearcast/proto/internal';
import type { InsertPackedRequest, InsertRequest, RemoveRequest } from '@nearcast/proto/muopdb';
import { Inject, Injectable } from '@nestjs/common';
import { Pacer, type Steps } from '../calls/pacer';
import { Directory } from '../directory/directory';
import { PointWriter } from '../points/point-writer';
import { checkCollectionName } from '../validation/fields';
import { placed, quote, Refusal } from '../validation/refusal';
import { checkFinite } from '../validation/vector';
import { payloadOf } from './attributes';
import { checkHasUsers, forEachUser } from './fan-out';
import { PACKED_ID_BYTES, parseDocuments, parseUsers, unpackDocuments } from './ids';

const FLOAT_BYTES = 4;
const UUID_BYTES = 36;
/** Of one insert, over all its users. */
const MAX_STORED_BYTES = 2 * LIMITS.requestBytes;

type Insertion = Omit<InsertRequest, 'docIds'>;

/** Each user's share of a call is one atomic batch. All get the same batch, so a flaw in it stops every one. */
@Injectable()
export class DocumentWriter {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(PointWriter) private readonly points: PointWriter,
  ) {}

  /** Resolves with the number of documents. */
  insert(request: InsertRequest, call: Call): Promise<number> {
    return this.store(request, request.docIds.length, parseDocuments(request.docIds), call);
  }

  insertPacked(request: InsertPackedRequest, call: Call): Promise<number> {
    const { docIds, vectors } = request;
    checkWhole('doc_ids', docIds, PACKED_ID_BYTES);
    checkWhole('vectors', vectors, FLOAT_BYTES);
    const count = docIds.length / PACKED_ID_BYTES;
    return this.store({ ...request, vectors: floatsOf(vectors) }, count, unpackDocuments(docIds), call);
  }

  async remove({ collectionName: collection, docIds, userIds }: RemoveRequest, call: Call): Promise<void> {
    const users = parseUsers(userIds);
    checkPairs(docIds.length, users.length);
    const ids = await new Pacer(call).run(parseDocuments(docIds));
    await this.checkCollection(collection, call);
    if (ids.length === 0) return;
    await forEachUser(users, ids.length * UUID_BYTES, call, (tenant) =>
      this.points.delete({ collection, tenant, ids, all: false, requestId: '' }, call),
    );
  }

  checkCollection(name: string, call: Call): Promise<void> {
    return this.prepare(name, call, () => Promise.resolve());
  }

  private async store(
    request: Insertion,
    count: number,
    parseIds: Steps<string[]>,
    call: Call,
  ): Promise<number> {
    const collection = request.collectionName;
    const users = parseUsers(request.userIds);
    checkPairs(count, users.length);
    const pacer = new Pacer(call);
    const ids = await pacer.run(parseIds);
    const { points, bytes } = await this.prepare(collection, call, (spec) =>
      pacer.run(toPoints(request, ids, users.length, spec)),
    );
    if (count === 0) return 0;
    await forEachUser(users, bytes, call, (tenant) =>
      this.points.upsert({ collection, tenant, points, requestId: '' }, call),
    );
    return count;
  }

  /** `work` may be run again, so the writes come after it. */
  private prepare<T>(name: string, call: Call, work: (spec: CollectionSpec) => Promise<T>): Promise<T> {
    checkCollectionName('collection_name', name);
    return this.directory.withCollection(name, call, ({ spec }) => {
      checkHasUsers(spec);
      return work(spec);
    });
  }
}

function checkWhole(field: string, { length }: Uint8Array, unitBytes: number): void {
  if (length % unitBytes === 0) return;
  throw new Refusal(`${field} has ${length} bytes, which is not a multiple of ${unitBytes}`);
}

function checkPairs(documents: number, users: number): void {
  if (documents * Math.max(users, 1) <= LIMITS.requestPoints) return;
  throw new Refusal(
    `doc_ids (${documents}) times user_ids (${users}) is above the limit of ${LIMITS.requestPoints} points`,
  );
}

function checkLengths(
  { vectors, attributes }: Insertion,
  count: number,
  { name, settings }: CollectionSpec,
): void {
  const { dimension } = settings;
  if (vectors.length !== count * dimension) {
    throw new Refusal(
      `vectors has ${vectors.length} values, but doc_ids (${count}) times the dimension of ` +
        `collection ${quote(name)} (${dimension}) is ${count * dimension}`,
      true,
    );
  }
  const entries = attributes?.values.length ?? 0;
  if (entries !== 0 && entries !== count) {
    throw new Refusal(`attributes.values has ${entries} entries, but doc_ids has ${count}`);
  }
}

function* toPoints(
  request: Insertion,
  ids: readonly string[],
  users: number,
  collection: CollectionSpec,
): Steps<{ points: PointInput[]; bytes: number }> {
  if (users === 0) throw new Refusal('user_ids is empty, so the documents would be stored for nobody');
  checkLengths(request, ids.length, collection);
  const { settings } = collection;
  const points: PointInput[] = [];
  let bytes = 0;
  for (const [position, id] of ids.entries()) {
    const vector = request.vectors.subarray(
      position * settings.dimension,
      (position + 1) * settings.dimension,
    );
    try {
      checkFinite('vector', vector);
      const payload = payloadOf(request.attributes?.values[position] ?? {}, settings);
      points.push({ id, vector, payload });
      bytes += UUID_BYTES + vector.byteLength + (payload?.length ?? 0);
    } catch (error) {
      throw placed(error, 'doc_ids', position, id);
    }
    if (bytes * users > MAX_STORED_BYTES) {
      throw new Refusal(
        `the size of the documents times user_ids (${users}) is above the limit of ${inMiB(MAX_STORED_BYTES)}`,
      );
    }
    yield;
  }
  return { points, bytes };
}
