import { type Call, type Logger, type Runtime, Status, StatusError } from '@nearcast/platform';
import type { CreateCollectionRequest } from '@nearcast/proto';
import type { CollectionSpec } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { type Caller, denied } from '../access/caller';
import { CollectionsService } from '../collections/collections.service';
import type { CollectionView } from '../directory/collection-view';
import { Directory } from '../directory/directory';
import { Embedders } from '../embedding/embedders';
import { RUNTIME } from '../tokens';
import { placed, quote, Refusal } from '../validation/refusal';
import { PATHS } from './layout';
import { checkOwner, type Draft, type Owner } from './parse-memories';

/** Past this many collections of memories, a writer can start only one that its credential names. */
const FREE_COLLECTIONS = 100;

/** Finds, checks and creates the collections that hold memories. */
@Injectable()
export class MemoryCollections {
  private readonly logger: Logger;
  /** By name, so that first calls which arrive together ask the coordinators once. */
  private readonly creations = new Map<string, Promise<void>>();

  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(CollectionsService) private readonly collections: CollectionsService,
    @Inject(Embedders) private readonly embedders: Embedders,
    @Inject(RUNTIME) { logger }: Runtime,
  ) {
    this.logger = logger;
  }

  /** Resolves with undefined if the collection does not exist yet. */
  async ifExists<T>(
    owner: Owner,
    call: Call,
    work: (view: CollectionView) => Promise<T>,
  ): Promise<T | undefined> {
    checkOwner(owner);
    try {
      return await this.within(owner, call, work);
    } catch (error) {
      const isMissing =
        hasCode(error, Status.NOT_FOUND) && this.directory.peek(owner.collection) === undefined;
      if (isMissing) return undefined;
      throw error;
    }
  }

  /** @param drafts What `work` is to store. They decide a new collection's dimension. */
  async creating<T extends object>(
    owner: Owner,
    drafts: readonly Draft[],
    call: Call,
    caller: Caller,
    work: (view: CollectionView) => Promise<T>,
  ): Promise<T> {
    const done = await this.ifExists(owner, call, work);
    if (done !== undefined) return done;
    const { collection: name } = owner;
    // Another caller's failure may be its own: a deadline, or a credential that does not allow it.
    for (let other = this.creations.get(name); other; other = this.creations.get(name))
      await call.race(other.catch(() => undefined));
    if (this.directory.peek(name) === undefined) {
      this.checkMayCreate(name, caller);
      const creation = this.create(name, dimensionFor(drafts), call, caller).finally(() =>
        this.creations.delete(name),
      );
      this.creations.set(name, creation);
      await creation;
    }
    return this.within(owner, call, work);
  }

  private within<T>(
    { collection }: Owner,
    call: Call,
    work: (view: CollectionView) => Promise<T>,
  ): Promise<T> {
    return this.directory.withCollection(collection, call, (view) => {
      checkSuits(view.spec);
      return work(view);
    });
  }

  /** The guard has made sure that the credential reaches the name. */
  private checkMayCreate(name: string, { role, tenant, collections }: Caller): void {
    if (collections !== undefined || (role === 'admin' && tenant === undefined)) return;
    const made = [...this.directory.catalog.collections.values()].filter(({ settings }) =>
      settings.payloadIndexes.some(({ path }) => path === PATHS.time),
    );
    if (made.length + this.creations.size < FREE_COLLECTIONS) return;
    throw denied(
      `collection ${quote(name)} does not exist, and there are ${FREE_COLLECTIONS} collections of memories; ` +
        'only an admin, or a credential that lists the name, may start another',
    );
  }

  private async create(name: string, dimension: number, call: Call, caller: Caller): Promise<void> {
    // A caller's own vectors may be of any model, so they must not meet those of the server's.
    const embeds = dimension === 0 && this.embedders.defaultName !== undefined;
    const request: CreateCollectionRequest = {
      ...(embeds ? { embedder: { name: '', path: PATHS.text, model: '' } } : { dimension }),
      ...{ name, multiTenant: true, defaultTtlSeconds: 0, requestId: '' },
      textFields: [PATHS.text, PATHS.name, PATHS.steps].map((path) => ({ path, language: '' })),
      payloadIndexes: [
        ...[PATHS.kind, PATHS.scope, PATHS.category, PATHS.key, PATHS.mark].map((path) => ({
          path,
          type: 'keyword' as const,
        })),
        { path: PATHS.time, type: 'datetime' },
        { path: PATHS.noVector, type: 'boolean' },
      ],
    };
    try {
      await this.collections.create(request, call);
      this.logger.info(
        { requestId: call.id, caller: caller.name, collection: name },
        'a first memory created its collection',
      );
    } catch (error) {
      if (!hasCode(error, Status.ALREADY_EXISTS)) throw error;
    }
  }
}

/** That of the caller's own vectors, or 0. A collection's dimension is for good, so a vector that it would refuse sets none. */
function dimensionFor(drafts: readonly Draft[]): number {
  const zero = drafts.findIndex(({ vector }) => vector.length > 0 && vector.every((value) => value === 0));
  if (zero < 0) return drafts.find(({ vector }) => vector.length > 0)?.vector.length ?? 0;
  const refusal = new Refusal(
    'vector is all zeros, so it has no direction, but a new collection uses cosine',
  );
  throw placed(refusal, 'memories', zero, drafts[zero]!.id);
}

function hasCode(error: unknown, code: Status): boolean {
  return error instanceof StatusError && error.code === code;
}

function checkSuits({ name, settings }: CollectionSpec): void {
  const cannot = `collection ${quote(name)} cannot hold memories`;
  if (!settings.multiTenant)
    throw new Refusal(`${cannot}, because it is not multi_tenant; use a name that is not taken`, true);
  if (!settings.textFields.some(({ path }) => path === PATHS.text))
    throw new Refusal(
      `${cannot}, because "text" is not among its text_fields; add it with UpdateCollection`,
      true,
    );
}
