import { type Call, StatusError } from '@nearcast/platform';
import type { CollectionSpec, Edge, PruneCommand } from '@nearcast/proto/internal';
import type { Replica } from '../replica/replica';
import { BEFORE_EDGES } from '../state/edge-table';
import { type Part, RECORDS, type Scope, SPREAD, spreadPart } from '../state/layout';
import { readStage } from '../state/stage';
import { readBirths } from './births';
import type { Homes } from './homes';

const PAGE = { rows: 512, bytes: 1 << 20 };

/** `unsure`: an end is being moved or restored, so the same page must be taken again later. */
export type Progress = 'more' | 'unsure' | 'done';

/** A leader's walk over the edges of one part, which logs the removal of those that have lost an end. */
export class PruningPass {
  private after = BEFORE_EDGES;
  private readonly begunAt: number;

  constructor(
    private readonly replica: Replica,
    private readonly homes: Homes,
    private readonly scope: Scope,
  ) {
    this.begunAt = replica.machine.view.logIndex;
  }

  /** Deals with one page. It may be called again after a failure. */
  async step(call: Call): Promise<Progress> {
    try {
      return await this.takePage(call);
    } catch (error) {
      if (error instanceof StatusError && error.reason === 'moved') return 'unsure';
      throw error;
    }
  }

  private async takePage(call: Call): Promise<Progress> {
    const { replica, scope } = this;
    const { machine } = replica;
    const { view, state } = machine;
    const { restore, staged, collection: restored } = await readStage(state.store, view.layout);
    if (scope.part === RECORDS && staged !== undefined && restored === scope.collection) return 'unsure';
    const spec = view.specs.get(scope.collection);
    const part = spec && (await this.livePart());
    // The mark that a restore leaves must outlast its work on every shard.
    const isFirstAfterRestore = part?.tenant === SPREAD && this.after === BEFORE_EDGES && restore > 0;
    if (isFirstAfterRestore && (await this.homes.isRestoring(spec!, call))) return 'unsure';
    const table = machine.edges(scope);
    const page = part === undefined ? [] : await table.page(this.after, PAGE);
    const last = page.at(-1);
    const edges = last === undefined ? [] : await this.withoutAnEnd(spec!, part!, page, call);
    if (edges === undefined) return 'unsure';

    const isLast = last === undefined || (await table.page(last, { rows: 1 })).length === 0;
    const mark = isLast && (await state.store.get(view.layout.loose.key(scope.collection, scope.part)));
    machine.expectView(view);
    if (edges.length > 0 || mark) {
      const value: PruneCommand = {
        ...scope,
        edges,
        restore,
        clearsThrough: mark ? this.begunAt : undefined,
      };
      if ((await replica.propose({ case: 'prune', value }, call)).case !== 'done') return 'unsure';
    }
    if (isLast) return 'done';
    this.after = { from: last.from, label: last.label, to: last.to };
    return 'more';
  }

  /** Undefined for a part that its tenant has given up. */
  private async livePart(): Promise<Part | undefined> {
    const { view, state } = this.replica.machine;
    const { collection, part } = this.scope;
    if (part === RECORDS) return spreadPart(collection);
    const tenant = (await state.store.get(view.layout.owner(this.scope)))?.toString();
    if (tenant === undefined || (await view.tenants.get({ collection, tenant })).part !== part)
      return undefined;
    return { collection, part, tenant };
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
