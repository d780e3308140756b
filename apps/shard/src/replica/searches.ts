import type { Hit as IndexHit, Query as IndexQuery, TermQuery as IndexTermQuery } from '@nearcast/engine';
import { type Call, pointBytes, Status, StatusError } from '@nearcast/platform';
import { NO_FLOATS } from '@nearcast/proto';
import type {
  CollectionSpec,
  GetTextStatisticsRequest,
  GetTextStatisticsResponse,
  Hit,
  Hits,
  OptimizeRequest,
  OptimizeResponse,
  Plan,
  Query,
  RankRequest,
  RankResponse,
  SearchRequest,
  SearchResponse,
  Target,
  TermQuery,
} from '@nearcast/proto/internal';
import { COPIES, type Part, SPREAD, spreadPart } from '../state/layout';
import { withDates } from './hit-dates';
import { withRows } from './index-rows';
import { behindCatalog, type Replica, staleCatalog } from './replica';
import { ReplySize } from './reply-size';

/** A whole tenant's queries are answered in groups of this many, since a batch may have to wait for one group. */
const QUERIES_A_GROUP = 8;

export function search(
  replica: Replica,
  request: SearchRequest,
  call: Call,
  reply = new ReplySize(),
): Promise<SearchResponse> {
  return replica.read(request, call, (spec) =>
    answer(replica, request, reply, async (queries, records) => {
      const part = records.tenant === SPREAD ? spreadPart(spec.id, COPIES) : records;
      const plans: Plan[] = [];
      const asked = queries.map((query, i): IndexQuery => {
        const { vector, k, filter, withPayload, withVector } = query;
        return {
          vector,
          k,
          effort: effortOf(query),
          filter,
          withPayload,
          withVector,
          onPlan: noter(query, plans, i),
          onContents: counter(query, reply),
        };
      });
      return toResults(await replica.machine.partitions.get(part).search(asked, () => call.done), plans);
    }),
  );
}

export function rank(
  replica: Replica,
  request: RankRequest,
  call: Call,
  reply = new ReplySize(),
): Promise<RankResponse> {
  const { machine } = replica;
  return replica.read(request, call, (spec) => {
    if (request.queries.some((query) => query.statistics !== undefined))
      expectSameText(replica, spec, request.target);
    return answer(replica, request, reply, (queries, part) =>
      withRows(machine, part, true, async (rowsOf) => {
        const plans: Plan[] = [];
        const asked = queries.map((query, i): IndexTermQuery => {
          const { k, filter, withPayload } = query;
          const onPlan = noter(query, plans, i);
          return { terms: termsOf(query), k, filter, withPayload, onPlan, onContents: counter(query, reply) };
        });
        const results = toResults(await machine.partitions.get(part).rank(asked, () => call.done), plans);
        // The index of the spread tenant's records has no vectors.
        for (const { hits } of results.filter((_, i) => queries[i]!.withVector)) {
          reply.add(4 * spec.settings.dimension * hits.length);
          let nth = 0;
          for await (const { vector } of rowsOf(hits)) hits[nth++]!.vector = vector;
        }
        return results;
      }),
    );
  });
}

export function getTextStatistics(
  replica: Replica,
  request: GetTextStatisticsRequest,
  call: Call,
): Promise<GetTextStatisticsResponse> {
  const { target, texts } = request;
  return replica.read(request, call, async (spec) => {
    expectSameText(replica, spec, target);
    const statistics = await replica.inTenant(target, (part) =>
      replica.machine.partitions.get(part).textStatistics(texts, () => call.done),
    );
    return { statistics: statistics ?? texts.map(() => ({ documents: 0, words: 0, frequencies: [] })) };
  });
}

export function optimize(replica: Replica, request: OptimizeRequest, call: Call): Promise<OptimizeResponse> {
  return replica.read(request, call, async (spec) => {
    await replica.machine.partitions.optimize(spec, call);
    return {};
  });
}

async function answer<Q extends Query | TermQuery>(
  replica: Replica,
  { target, queries }: { target: Target; queries: Q[] },
  reply: ReplySize,
  run: (queries: Q[], records: Part) => Promise<Hits[]>,
): Promise<SearchResponse> {
  const groupSize = target.tenant === SPREAD ? queries.length : QUERIES_A_GROUP;
  const results: Hits[] = [];
  let bytes = 0;
  while (results.length < queries.length) {
    const group = queries.slice(results.length, results.length + groupSize);
    const found = await replica.inTenant(target, (part) => {
      // What a torn read has gathered is gone.
      reply.set(bytes);
      return withDates(group, (some) => run(some, part));
    });
    for (const result of found ?? group.map((): Hits => ({ hits: [] }))) {
      results.push(result);
      for (const hit of result.hits) bytes += pointBytes(hit);
    }
    reply.set(bytes);
  }
  return { results };
}

/** Statistics count terms in an order that the text fields decide, so all who share them must have the same. */
function expectSameText({ machine }: Replica, spec: CollectionSpec, target: Target): void {
  if (spec.revision < target.revision) throw behindCatalog();
  if (target.revision < machine.view.tallies.get(spec.id)!.textRevision)
    throw staleCatalog('has new text fields');
}

function effortOf({ exact, ef, targetRecall }: Query): IndexQuery['effort'] {
  if (exact) return { kind: 'exact' };
  return ef > 0 ? { kind: 'ef', ef } : { kind: 'recall', target: targetRecall };
}

function termsOf({ terms, statistics }: TermQuery): IndexTermQuery['terms'] {
  if (terms === undefined)
    throw new StatusError(Status.INVALID_ARGUMENT, 'a query has neither text nor sparse vector');
  return terms.case === 'text'
    ? { kind: 'text', text: terms.value, statistics }
    : { kind: 'sparse', vector: terms.value };
}

function noter({ withPlan }: { withPlan: boolean }, plans: Plan[], nth: number): IndexQuery['onPlan'] {
  return withPlan ? (plan) => (plans[nth] = plan) : undefined;
}

/** Payloads that are read for their dates are let go before the next query. */
function counter({ datePath }: Query | TermQuery, reply: ReplySize): IndexQuery['onContents'] {
  return datePath === undefined ? reply.add : undefined;
}

function toResults(results: IndexHit[][], plans: readonly Plan[]): Hits[] {
  for (const hits of results) for (const hit of hits) hit.vector ??= NO_FLOATS;
  return results.map((hits, i) => ({ hits: hits as Hit[], plan: plans[i] }));
}
