import { type Call, Status, StatusError } from '@nearcast/platform';
import {
  type BackupCollection,
  BackupPage,
  type BackupTenant,
  type CollectionSpec,
  type RestoreRequest,
} from '@nearcast/proto/internal';
import type { OpenBackup } from '../backups/place';

/** The public name of the spread tenant, which backups and shards know as ''. */
const SHARED = '$shared';

export interface Position {
  part: number;
  /** How many of the part's pages come before. */
  pages: number;
}

/** What a restore wants of one page. */
export interface ChosenPage {
  /** The place of its collection among the chosen ones. */
  nth: number;
  tenants: BackupTenant[];
  /** Where to go on once this page is dealt with. */
  next: Position;
}

/** The tenant as shards name it; undefined if whole collections are restored. */
export function chosenTenant({ tenant }: RestoreRequest): string | undefined {
  if (tenant === '') return undefined;
  return tenant === SHARED ? '' : tenant;
}

/** The part of a backup that a request names. */
export class Selection {
  /** In the backup's order. */
  readonly collections: readonly BackupCollection[];
  /** What each is called in the cluster. */
  readonly names: string[];
  /** For messages. */
  readonly source: string;

  constructor(
    readonly backup: OpenBackup,
    readonly request: RestoreRequest,
  ) {
    this.source = `backup ${JSON.stringify(request.backup)}`;
    const { collections } = backup.contents;
    const wanted = new Set(request.collections);
    if (wanted.size !== 1 && (request.into !== '' || request.tenant !== '')) {
      throw new StatusError(Status.INVALID_ARGUMENT, 'a new name or a tenant needs exactly one collection');
    }
    this.collections = collections.filter(({ name }) => wanted.size === 0 || wanted.has(name));
    for (const { name } of this.collections) wanted.delete(name);
    const [missing] = wanted;
    if (missing !== undefined) {
      throw new StatusError(Status.NOT_FOUND, `${this.source} has no collection ${JSON.stringify(missing)}`);
    }
    if (request.tenant !== '' && !this.collections[0]!.settings.multiTenant) {
      const problem = `collection ${JSON.stringify(request.collections[0])} of ${this.source} has no tenants`;
      throw new StatusError(Status.INVALID_ARGUMENT, `tenant is set, but ${problem}`);
    }
    this.names = this.collections.map(({ name }) => request.into || name);
  }

  /** Throws unless the chosen tenant's vectors mean the same in this collection. */
  expectToFit({ name, settings }: CollectionSpec): void {
    const own = this.collections[0]!.settings;
    const refuse = (difference: string): never => {
      const problem = `collection ${JSON.stringify(name)} cannot take the tenant from ${this.source}`;
      throw new StatusError(Status.FAILED_PRECONDITION, `${problem}: ${difference}`);
    };
    if (!settings.multiTenant) refuse('it is not multi_tenant');
    for (const key of ['dimension', 'metric'] as const) {
      if (settings[key] !== own[key]) refuse(`its ${key} is ${settings[key]}, not ${own[key]}`);
    }
    const [model, ownModel] = [settings.embedder?.model, own.embedder?.model];
    if (model !== undefined && ownModel !== undefined && model !== ownModel)
      refuse(`its embedder's model is ${JSON.stringify(model)}, not ${JSON.stringify(ownModel)}`);
  }

  /** Reads up to the end of a part. If collections are chosen, it passes over the parts that have none of them. */
  async *pages(from: Position, lastPart: number, call: Call): AsyncIterable<ChosenPage> {
    const { reader, contents } = this.backup;
    const places = new Map(this.collections.map(({ id }, nth) => [id, nth]));
    const tenant = chosenTenant(this.request);
    const abort = new AbortController();
    const stop = call.onCancel(() => abort.abort());
    try {
      for (let part = from.part; part <= Math.min(lastPart, contents.parts.length - 1); part++) {
        const { file, collections } = contents.parts[part]!;
        if (this.request.collections.length > 0 && !collections.some((id) => places.has(id))) continue;
        let pages = 0;
        for await (const record of reader.read(file, { signal: abort.signal })) {
          call.throwIfDone();
          if (++pages <= from.pages && part === from.part) continue;
          const page = this.decode(record, file);
          const nth = places.get(page.collection);
          const tenants = page.tenants.filter(
            (piece) => (tenant ?? piece.name) === piece.name && !isEmpty(piece),
          );
          if (nth !== undefined && tenants.length > 0) yield { nth, tenants, next: { part, pages } };
        }
      }
    } finally {
      stop();
    }
  }

  damaged(problem: string, cause?: unknown): StatusError {
    return new StatusError(Status.DATA_LOSS, `${this.source} is damaged: ${problem}`, { cause });
  }

  private decode(record: Uint8Array, file: string): BackupPage {
    try {
      return BackupPage.decode(record);
    } catch (error) {
      throw this.damaged(`a record of ${file} is no page`, error);
    }
  }
}

/** All the points of such a piece had expired at the cut. */
function isEmpty({ points, edges, quota }: BackupTenant): boolean {
  return points.length + edges.length === 0 && quota === undefined;
}
