import { Document, type DocumentInterface } from '@langchain/core/documents';
import type { EmbeddingsInterface } from '@langchain/core/embeddings';
import { maximalMarginalRelevance } from '@langchain/core/utils/math';
import { type MaxMarginalRelevanceSearchOptions, VectorStore } from '@langchain/core/vectorstores';
import type { CollectionClient, TenantName } from '../api/collection';
import type { Nearcast } from '../api/nearcast';
import { refuseUnknown } from '../calls/options';
import { AlreadyExistsError, InvalidArgumentError, NotFoundError } from '../errors';
import type {
  CreateCollectionRequest,
  DeleteRequest,
  Hit,
  Point,
  SearchRequest,
} from '../generated/messages';
import { tagOf } from '../messages/flaw';
import type { Filter, Payload } from '../messages/values';
import { overMetadata } from './metadata-filter';

/** The most ids that a request may have. */
const IDS_AT_ONCE = 50_000;

export interface NearcastVectorStoreOptions {
  /** From `connect` or `open`. The store never closes it. */
  client: Nearcast;
  collection: string;
  /** Whose documents are meant. With it, a new collection is multi-tenant. */
  tenant?: TenantName | undefined;
  /** Searches the tenant `$shared` too. */
  includeShared?: boolean | undefined;
  /** For the collection, if the first write has to create it. Its dimension is that of the embeddings. */
  settings?: Omit<CreateCollectionRequest, 'name' | 'requestId'> | undefined;
}

interface AddOptions {
  /** One for each document. Otherwise a document keeps its own, or gets a random one. */
  ids?: string[] | undefined;
}

/**
 * Keeps each document as a point, with the payload `{ text, metadata }`. Filters are on the metadata, in MongoDB's
 * syntax, and a higher score is better. A collection that does not exist yet reads as an empty one.
 */
export class NearcastVectorStore extends VectorStore {
  declare FilterType: Filter;

  private readonly options: NearcastVectorStoreOptions;
  private readonly points: CollectionClient;

  constructor(embeddings: EmbeddingsInterface, options: NearcastVectorStoreOptions) {
    const { client, collection, tenant, includeShared, settings, ...unknown } = options;
    refuseUnknown(unknown);
    if (includeShared === true && tenant === undefined)
      throw new InvalidArgumentError('includeShared needs a tenant');
    super(embeddings, { collection, settings });
    this.options = { ...options };
    this.points = client.collection(collection, { tenant });
  }

  static override fromTexts(
    texts: string[],
    metadatas: object[] | object,
    embeddings: EmbeddingsInterface,
    options: NearcastVectorStoreOptions & AddOptions,
  ): Promise<NearcastVectorStore> {
    const documents = texts.map((pageContent, at) => {
      const metadata = (Array.isArray(metadatas) ? metadatas[at] : metadatas) as Payload | undefined;
      return new Document({ pageContent, metadata });
    });
    return this.fromDocuments(documents, embeddings, options);
  }

  static override async fromDocuments(
    documents: DocumentInterface[],
    embeddings: EmbeddingsInterface,
    { ids, ...options }: NearcastVectorStoreOptions & AddOptions,
  ): Promise<NearcastVectorStore> {
    const store = new this(embeddings, options);
    await store.addDocuments(documents, { ids });
    return store;
  }

  _vectorstoreType(): string {
    return 'nearcast';
  }

  /** Resolves with the ids. A document replaces the one of the same id. */
  async addDocuments(documents: DocumentInterface[], options?: AddOptions): Promise<string[]> {
    if (documents.length === 0) return [];
    const vectors = await this.embeddings.embedDocuments(documents.map(({ pageContent }) => pageContent));
    return this.addVectors(vectors, documents, options);
  }

  async addVectors(
    vectors: number[][],
    documents: DocumentInterface[],
    { ids }: AddOptions = {},
  ): Promise<string[]> {
    for (const [name, { length }] of Object.entries({ vectors, ids: ids ?? documents })) {
      if (length !== documents.length)
        throw new InvalidArgumentError(`there are ${documents.length} documents, but ${length} ${name}`);
    }
    const points = documents.map(({ id, pageContent: text, metadata }, at) => ({
      id: ids?.[at] ?? id ?? crypto.randomUUID(),
      vector: vectors[at],
      payload: { text, metadata },
    }));
    try {
      await this.points.upsert(points);
    } catch (error) {
      if (!(error instanceof NotFoundError) || error.progress?.upserted !== 0) throw error;
      await this.createCollection(vectors[0]!.length);
      await this.points.upsert(points);
    }
    return points.map(({ id }) => id);
  }

  /** The documents of these ids that exist, in the order asked. */
  async getByIds(ids: string[]): Promise<Document[]> {
    const documents: Document[][] = [];
    for (const part of inParts(ids))
      documents.push((await unlessMissing(this.points.get(part)))?.points.map(documentOf) ?? []);
    return documents.flat();
  }

  /** Deletes by exactly one of `ids`, `filter` and `all`. An empty list of ids deletes nothing. */
  override async delete(
    selector: { ids?: string[] } & Pick<DeleteRequest, 'filter' | 'all'> = {},
  ): Promise<void> {
    const { ids, filter, ...rest } = selector;
    for (const part of ids === undefined ? [undefined] : inParts(ids))
      await unlessMissing(this.points.delete({ ...rest, ids: part, filter: filter && overMetadata(filter) }));
  }

  async similaritySearchVectorWithScore(
    vector: number[],
    k: number,
    filter?: Filter,
  ): Promise<[Document, number][]> {
    return (await this.search({ vector, k, filter })).map((hit) => [documentOf(hit), hit.score]);
  }

  override async maxMarginalRelevanceSearch(
    query: string,
    { k, fetchK = 20, lambda = 0.5, filter }: MaxMarginalRelevanceSearchOptions<Filter>,
  ): Promise<Document[]> {
    const vector = await this.embeddings.embedQuery(query);
    const hits = await this.search({ vector, k: Math.max(k, fetchK), filter, withVector: true });
    const vectors = hits.map((hit) => Array.from(hit.vector));
    return maximalMarginalRelevance(vector, vectors, lambda, k).map((at) => documentOf(hits[at]!));
  }

  private async search({ filter, ...request }: SearchRequest): Promise<Hit[]> {
    const { tenant, includeShared } = this.options;
    const tenants = includeShared === true ? [...new Set([tenant!, '$shared'])] : undefined;
    const found = this.points.search({ ...request, tenants, filter: filter && overMetadata(filter) });
    return (await unlessMissing(found))?.hits ?? [];
  }

  private async createCollection(dimension: number): Promise<void> {
    const { client, collection: name, tenant, settings } = this.options;
    const defaults = { dimension, multiTenant: tenant !== undefined, textFields: ['text'] };
    await client.collections.create({ ...defaults, ...settings, name }).catch((error: unknown) => {
      if (!(error instanceof AlreadyExistsError)) throw error;
    });
  }
}

/** A point that no vector store wrote has all its other fields as metadata. */
function documentOf({ id, payload = {} }: Point | Hit): Document {
  const { text, ...others } = payload;
  const isText = typeof text === 'string';
  const own = tagOf(others.metadata) === 'Object' ? (others.metadata as Payload) : undefined;
  return new Document({ id, pageContent: isText ? text : '', metadata: own ?? (isText ? others : payload) });
}

function inParts(ids: string[]): string[][] {
  const count = Math.ceil(ids.length / IDS_AT_ONCE);
  return Array.from({ length: count }, (_, part) => ids.slice(part * IDS_AT_ONCE, (part + 1) * IDS_AT_ONCE));
}

function unlessMissing<T>(answer: Promise<T>): Promise<T | undefined> {
  return answer.catch((error: unknown) => {
    if (error instanceof NotFoundError) return undefined;
    throw error;
  });
}
