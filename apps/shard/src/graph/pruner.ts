import { type Call, Status, StatusError } from '@nearcast/platform';
import type { CollectionSpec, Edge, PruneCommand } from '@nearcast/proto/internal';
import { pages } from '@nearcast/store';
import type { Replica } from '../replica/replica';
import { readStage } from '../rules/restore';
import { BEFORE_EDGES } from '../state/edge-table';
import { type Part, RECORDS, type Scope, SPREAD, spreadPart } from '../state/layout';
import { readBirths } from './births';
import type { Homes } from './homes';

const PAGE = { rows: 512, bytes: 1 << 20 };
const MARKS_PAGE = { rows: 64 };
const ASK_EVERY_MS = 60_000;
/** In the background a pass rests this many times as long as it works. */
const REST_FACTOR = 19;

/**
 * Has a leader find the edges that have lost an end, and log their removal. An entry that deletes points removes most
 * of their edges itself. This is for the rest: those on other shards, and those of a part that is marked as loose.
 */
export class Pruner {
  /** By collection: all shards' removals, and this one's spread rows, before the last whole pass. */
  private readonly passed = new Map<number, string>();
  private askedAtMs = -Infinity;

  constructor(
    private readonly replica: Replica,
    private readonly homes: Homes,
  ) {}

  async tend(call: Call): Promise<void> {
    if (!this.replica.consensus.leads) return;
    await this.pruneMarked(REST_FACTOR, call);
    if (performance.now() - this.askedAtMs < ASK_EVERY_MS) return;
    this.askedAtMs = performance.now();
    for (const spec of this.withSpreadEdges()) {
      const removals = await this.homes.removals(spec, call);
      // An edge may be logged after its target has gone, so new edges call for a pass too.
      const { edges, bytes } = this.replica.machine.view.tallies.get(spec.id)?.records ?? {};
      const state = JSON.stringify([removals, edges, bytes]);
      if (!removals.some((count) => count > 0) || this.passed.get(spec.id) === state) continue;
      if (await this.prune(spreadPart(spec.id), REST_FACTOR, call)) this.passed.set(spec.id, state);
    }
    for (const collection of this.passed.keys())
      if (!this.replica.machine.view.specs.has(collection)) this.passed.delete(collection);
  }

  /** Leader only. Resolves once no edge is left whose end was gone before the call. */
  async finish(call: Call): Promise<void> {
    let isAll = await this.pruneMarked(0, call);
    for (const { id } of this.withSpreadEdges()) isAll &&= await this.prune(spreadPart(id), 0, call);
    if (!isAll)
      throw new StatusError(Status.UNAVAILABLE, 'the ends of some edges are being moved or restored');
  }

  private withSpreadEdges(): CollectionSpec[] {
    const { specs, tallies } = this.replica.machine.view;
    return [...specs.values()].filter(({ id, hidden }) => !hidden && tallies.get(id)?.records.edges);
  }

  /** Like `prune`, it returns whether nothing was left in doubt. */
  private async pruneMarked(restFactor: number, call: Call): Promise<boolean> {
    const { view, state } = this.replica.machine;
    let isAll = true;
    for await (const marks of pages(state.store, view.layout.loose.range(), MARKS_PAGE)) {
      for (const { key } of marks) {
        const [collection, part] = view.layout.loose.partsOf(key) as [number, number];
        // The points of a collection that is being restored may come after their edges.
        if (!view.specs.get(collection)?.hidden)
          isAll = (await this.prune({ collection, part }, restFactor, call)) && isAll;
      }
    }
    return isAll;
  }

  private async prune(scope: Scope, restFactor: number, call: Call): Promise<boolean> {
    const { machine, consensus } = this.replica;
    const { view, state } = machine;
    const { collection, part } = scope;
    const clearsThrough = view.logIndex;
    const { restore, staged, collection: restored } = await readStage(state.store, view.layout);
    if (part === RECORDS && staged !== undefined && restored === collection) return false;
    const log = async (change: Pick<PruneCommand, 'edges' | 'clearsThrough'>): Promise<boolean> => {
      machine.expectView(view);
      const value = { collection, part, restore, ...change };
      return (await this.replica.propose({ case: 'prune', value }, call)).case === 'done';
    };
    const tenant = part === RECORDS ? SPREAD : (await state.store.get(view.layout.owner(scope)))?.toString();
    let startMs = performance.now();
    for await (const page of tenant === undefined ? [] : machine.edges(scope).pages(BEFORE_EDGES, PAGE)) {
      const spec = view.specs.get(collection);
      if (!consensus.leads) return false;
      if (spec === undefined || (tenant && (await view.tenants.get({ collection, tenant })).part !== part))
        break;
      const edges = await this.withoutAnEnd(spec, { collection, part, tenant: tenant! }, page, call);
      if (edges === undefined || (edges.length > 0 && !(await log({ edges })))) return false;
      await call.sleep(restFactor * (performance.now() - startMs));
      startMs = performance.now();
    }
    const isMarked = (await state.store.get(view.layout.loose.key(collection, part))) !== undefined;
    return !isMarked || log({ edges: [], clearsThrough });
  }

  /** Undefined if that cannot be told at present. The births are read after the edges, so what is gone stays gone. */
  private async withoutAnEnd(
    spec: CollectionSpec,
    part: Part,
    edges: Edge[],
    call: Call,
  ): Promise<Edge[] | undefined> {
    const { replica, homes } = this;
    const ids = [...new Set(edges.flatMap(({ from, to }) => [from, to]))];
    const target = homes.target(spec, replica.machine.shard, part.tenant);
    const births = await (part.tenant === SPREAD
      ? homes.births(spec, ids, call)
      : replica.read({ target }, call, () => readBirths(replica, part, ids, call)));
    if (births.size < ids.length) return undefined;
    return edges
      .filter(
        ({ from, to, fromBirth, toBirth }) => births.get(from) !== fromBirth || births.get(to) !== toBirth,
      )
      .map((edge) => ({ ...edge, properties: undefined }));
  }
}
