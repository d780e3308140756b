import { type Call, Status, StatusError } from '@nearcast/platform';
import type {
  GetMemoriesRequest,
  GetMemoriesResponse,
  JsonObject,
  ListMemoriesRequest,
  ListMemoriesResponse,
  Memory,
  Point,
  ReadNoteRequest,
  ReadNoteResponse,
} from '@nearcast/proto';
import { Inject, Injectable } from '@nestjs/common';
import { Pacer, type Steps } from '../calls/pacer';
import { parseLimit } from '../paging/merge-pages';
import { PointReader } from '../points/point-reader';
import { checkIds } from '../validation/fields';
import { quote } from '../validation/refusal';
import { noteId } from './identity';
import { decodeMemory, PATHS, type StoredMemory, toMemory } from './layout';
import { MemoryCollections } from './memory-collections';
import { checkNoteName, type Owner } from './parse-memories';
import { conditionsOf, filterOf } from './selection';

const MATCHES_A_PAGE = 1000;

@Injectable()
export class MemoryReader {
  constructor(
    @Inject(MemoryCollections) private readonly collections: MemoryCollections,
    @Inject(PointReader) private readonly points: PointReader,
  ) {}

  async get(request: GetMemoriesRequest, call: Call): Promise<GetMemoriesResponse> {
    checkIds(request.ids);
    const found = await this.collections.ifExists(request, call, () =>
      this.byIds(request, request.ids, call),
    );
    return { memories: await new Pacer(call).run(toMemories(found?.values() ?? [], request.tenant)) };
  }

  async list(request: ListMemoriesRequest, call: Call): Promise<ListMemoriesResponse> {
    const wanted = {
      conditions: conditionsOf(request),
      limit: parseLimit(request.limit),
      cursor: request.cursor,
    };
    const page = await this.collections.ifExists(request, call, () => this.newest(request, wanted, call));
    const memories = await new Pacer(call).run(toMemories(page?.memories ?? [], request.tenant));
    return { memories, nextCursor: page?.nextCursor ?? '' };
  }

  async readNote({ name, ...owner }: ReadNoteRequest, call: Call): Promise<ReadNoteResponse> {
    checkNoteName(name);
    const [note] = (await this.get({ ...owner, ids: [noteId(owner.tenant, name)] }, call)).memories;
    if (note !== undefined) return { note };
    throw new StatusError(Status.NOT_FOUND, `there is no note named ${quote(name)}`);
  }

  /** Those that exist, in the order asked. */
  async byIds({ collection, tenant }: Owner, ids: string[], call: Call): Promise<Map<string, StoredMemory>> {
    const { points } = await this.points.get({ collection, tenant, ids, withVector: false }, call);
    return new Map((await new Pacer(call).run(decodeAll(points))).map((memory) => [memory.id, memory]));
  }

  /** Plain points, which have no time, come last. */
  async newest(
    { collection, tenant }: Owner,
    { conditions, limit, cursor = '' }: { conditions: JsonObject; limit: number; cursor?: string },
    call: Call,
  ): Promise<{ memories: StoredMemory[]; nextCursor: string }> {
    const orderBy = { path: PATHS.time, descending: true };
    const request = {
      collection,
      tenant,
      filter: filterOf(conditions),
      limit,
      cursor,
      orderBy,
      withVector: false,
    };
    const { points, nextCursor } = await this.points.scroll(request, call);
    return { memories: await new Pacer(call).run(decodeAll(points)), nextCursor };
  }

  /** The ids of the memories whose key, or mark, is one of some values. Where several share one, the least id counts. */
  async idsBy(
    { collection, tenant }: Owner,
    field: 'key' | 'mark',
    values: readonly string[],
    call: Call,
  ): Promise<Map<string, string>> {
    const ids = new Map<string, string>();
    if (values.length === 0) return ids;
    const filter = filterOf({ [PATHS[field]]: { $in: [...new Set(values)] } });
    const request = { collection, tenant, filter, limit: MATCHES_A_PAGE, cursor: '', withVector: false };
    do {
      const { points, nextCursor } = await this.points.scroll(request, call);
      for (const memory of await new Pacer(call).run(decodeAll(points)))
        if (!ids.has(memory[field])) ids.set(memory[field], memory.id);
      request.cursor = nextCursor;
    } while (request.cursor !== '');
    return ids;
  }
}

function* decodeAll(points: readonly Point[]): Steps<StoredMemory[]> {
  const memories: StoredMemory[] = [];
  for (const point of points) yield void memories.push(decodeMemory(point));
  return memories;
}

function* toMemories(stored: Iterable<StoredMemory>, tenant: string): Steps<Memory[]> {
  const memories: Memory[] = [];
  for (const one of stored)
    yield void memories.push({ ...toMemory(one, tenant), ttlSeconds: one.ttlSeconds });
  return memories;
}
