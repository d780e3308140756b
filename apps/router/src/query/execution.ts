import { LIMITS, Status, StatusError } from '@nearcast/platform';
import { encodeStruct, type JsonValue, type QueryResponse } from '@nearcast/proto';
import {
  contentsOf,
  Evaluator,
  isCount,
  type Plan,
  pointDecoder,
  type Ranking,
  Result,
  type Row,
  type StoredPoint,
  weigh,
} from '@nearcast/query';
import { allSettled } from '../calls/all-settled';
import { GraphReader, noStats } from '../graph/graph-reader';
import { parseFilter } from '../validation/filter';
import { tenantOf } from '../validation/tenant';
import type { Context } from './context';
import { IDS_A_READ, joined } from './join';
import { PatternMatcher } from './pattern-matcher';
import { RowPacer } from './row-pacer';

/** Pages start small, since a LIMIT is often met by the first, and grow by this factor. */
const GROWTH = 4;
const FIRST_PAGE = 64;
const LARGEST_PAGE = 4096;
/** A pattern reads the neighbourhood of so many starts at once. */
const STARTS_AT_ONCE = 256;

/** One run of a plan. Points come from the same reads and searches that clients call. */
export class Execution {
  private readonly result: Result;
  private readonly evaluator: Evaluator;
  private readonly graph: GraphReader;
  private readonly pacer: RowPacer;
  private readonly filter: Uint8Array | undefined;
  private pointsRead = 0;

  constructor(
    private readonly plan: Plan,
    maxRows: number,
    private readonly context: Context,
  ) {
    const { homes, view, eventual, call } = context;
    const tenant = tenantOf('tenant', context.scopeOf(plan.collection).tenant, view.spec);
    this.result = new Result(plan, maxRows, context.charge);
    this.evaluator = new Evaluator(plan.fragment.schemas);
    this.graph = new GraphReader({ homes, view, tenant, eventual, call, stats: noStats() });
    this.pacer = new RowPacer(call);
    this.filter = plan.source.filter && encodeStruct(plan.source.filter);
  }

  async run(): Promise<QueryResponse> {
    const { plan, result } = this;
    const { access } = plan.source;
    if (plan.limit === 0) await this.pacer.run(parseFilter(this.filter, this.context.view.spec));
    else if (isCount(plan)) await this.count();
    else if (plan.isOnShards) await this.selectOnShards();
    else if (access.kind === 'search') await this.search(access);
    else await this.collect(this.rowsOf(access.kind === 'lookup' ? this.lookUp(access.ids) : this.scroll()));
    const answer = await this.pacer.run(result.finish());
    return {
      ...answer,
      stats: { pointsRead: this.pointsRead, edgesRead: this.graph.ground.stats.edgesRead },
    };
  }

  private async count(): Promise<void> {
    const { plan, context, filter } = this;
    const { count } = await context.reader.count(
      { ...context.scopeOf(plan.collection), filter },
      context.call,
    );
    const { shape } = plan.fragment;
    if (shape.kind === 'groups') this.result.merge([[], shape.aggregates.map(() => count)]);
  }

  private async selectOnShards(): Promise<void> {
    const { homes, view, tenant, eventual, call } = this.graph.ground;
    const { result, plan } = this;
    const filter = await this.pacer.run(parseFilter(this.filter, view.spec));
    const fragment = JSON.stringify(plan.fragment);
    let hasFailed = false;
    const readAll = async (shard: number): Promise<void> => {
      const pacer = new RowPacer(call);
      let limit = Math.min(result.enough, LARGEST_PAGE);
      for (
        let after = '', taken = 0;
        !hasFailed && taken < result.enough;
        limit = Math.min(GROWTH * limit, LARGEST_PAGE)
      ) {
        const request = { target: view.target(shard, tenant), eventual, filter, fragment, after, limit };
        // Nothing tells how large the result is, so it is taken to be large.
        const page = await homes.read(shard, Infinity, call, (api) => api.select(request, call));
        this.pointsRead += page.passed;
        for (const entry of JSON.parse(page.entries) as JsonValue[][][]) {
          result.merge(entry);
          taken++;
          if (pacer.due()) await pacer.pause();
        }
        if ((after = page.next) === '') return;
      }
    };
    await allSettled(
      view.shardsOf(tenant).map((shard) =>
        readAll(shard).catch((error: unknown) => {
          hasFailed = true;
          throw error;
        }),
      ),
    );
  }

  /** Without a given `k`, a search that later conditions leave short of its rows is made again, deeper. */
  private async search({ request, k: given, rows: wanted, mostDistance = Infinity }: Ranking): Promise<void> {
    const { plan, context, filter } = this;
    const { collection, tenant, ...freshness } = context.scopeOf(plan.collection);
    const search = {
      ...request,
      ...freshness,
      ...contentsOf(plan.source.needs),
      collection,
      filter,
      tenants: tenant === '' ? [] : [tenant],
    };
    const deepest = request.fusion?.depth ?? LIMITS.results;
    for (let k = given ?? wanted; ; k = Math.min(GROWTH * k, deepest)) {
      const { hits } = await context.searcher.search({ ...search, k }, context.call);
      if (given !== undefined) return this.collect(this.rowsOf([hits]));
      const rows = await this.firstRows(hits, wanted);
      const isLast = hits.length < k || k === request.fusion?.depth || hits.at(-1)!.distance > mostDistance;
      if (rows.length === wanted || isLast) return this.collect([rows]);
      if (k < deepest) continue;
      const problem = `its ${k} hits give only ${rows.length} of the ${wanted} rows; say how many to look at, as in WITH (k = 1000)`;
      throw new StatusError(
        Status.RESOURCE_EXHAUSTED,
        `the query has stopped at the limit of a search: ${problem}`,
      );
    }
  }

  /** They count as memory while they are gathered. */
  private async firstRows(hits: StoredPoint[], wanted: number): Promise<Row[]> {
    const { charge } = this.context;
    const rows: Row[] = [];
    let bytes = 0;
    for await (const batch of this.rowsOf([hits])) {
      for (const row of batch.slice(0, wanted - rows.length)) {
        const weight = weigh(row);
        charge(weight);
        bytes += weight;
        rows.push(row);
        if (this.pacer.due()) await this.pacer.pause();
      }
      if (rows.length === wanted) break;
    }
    charge(-bytes);
    return rows;
  }

  private async *lookUp(ids: readonly string[]): AsyncIterable<StoredPoint[]> {
    const { plan, context } = this;
    const request = { ...context.scopeOf(plan.collection), ...contentsOf(plan.source.needs) };
    for (let start = 0; start < ids.length; start += IDS_A_READ)
      yield (
        await context.reader.get({ ...request, ids: ids.slice(start, start + IDS_A_READ) }, context.call)
      ).points;
  }

  private async *scroll(): AsyncIterable<StoredPoint[]> {
    const { plan, context, filter } = this;
    const request = { ...context.scopeOf(plan.collection), ...contentsOf(plan.source.needs), filter };
    for (let cursor = '', limit = FIRST_PAGE; ; limit = Math.min(GROWTH * limit, LARGEST_PAGE)) {
      const page = await context.reader.scroll({ ...request, cursor, limit }, context.call);
      yield page.points;
      if ((cursor = page.nextCursor) === '') return;
    }
  }

  /** The source's points, taken through the pattern, the joins and all conditions. */
  private rowsOf(pages: AsyncIterable<StoredPoint[]> | StoredPoint[][]): AsyncIterable<Row[]> {
    const { plan, context, evaluator, graph } = this;
    let rows = this.passing(this.starts(pages), evaluator.condition(plan.source.where));
    if (plan.steps.length > 0)
      rows = new PatternMatcher(plan, graph, evaluator, context.charge).matches(rows);
    for (const join of plan.joins)
      rows = joined(rows, join, evaluator, context, (count) => (this.pointsRead += count));
    return plan.where ? this.passing(rows, evaluator.condition(plan.where)) : rows;
  }

  private async *starts(pages: AsyncIterable<StoredPoint[]> | StoredPoint[][]): AsyncIterable<Row[]> {
    const { source, names } = this.plan;
    const decode = pointDecoder(source.needs);
    for await (const page of pages) {
      this.pointsRead += page.length;
      let rows: Row[] = [];
      for (const point of page) {
        if (this.pacer.due()) await this.pacer.pause();
        if (rows.push(names.map((_, slot) => (slot === source.slot ? decode(point) : null))) < STARTS_AT_ONCE)
          continue;
        yield rows;
        rows = [];
      }
      yield rows;
    }
  }

  private async *passing(batches: AsyncIterable<Row[]>, passes: (row: Row) => boolean): AsyncIterable<Row[]> {
    for await (const batch of batches) {
      const rows: Row[] = [];
      for (const row of batch) {
        if (passes(row)) rows.push(row);
        if (this.pacer.due()) await this.pacer.pause();
      }
      if (rows.length > 0) yield rows;
    }
  }

  private async collect(batches: AsyncIterable<Row[]> | Row[][]): Promise<void> {
    for await (const batch of batches) {
      for (const row of batch) {
        this.result.add(row);
        if (this.result.isFull) return;
        if (this.pacer.due()) await this.pacer.pause();
      }
    }
  }
}
