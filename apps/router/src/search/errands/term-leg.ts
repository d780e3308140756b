import type { TermQuery, TextStatistics } from '@nearcast/proto/internal';
import type { Contents, Errand, Scope } from './errand';
import { Leg } from './leg';

/** A text or a sparse vector. It asks every shard that has records of the tenant. */
export class TermLeg extends Leg<'rank'> {
  readonly kind = 'rank';
  readonly question: TermQuery;

  constructor(scope: Scope, tenant: string, terms: TermQuery['terms'], depth: number, contents: Contents) {
    super(scope, tenant);
    const { filter, decay, explain } = scope.search;
    const { withPayload, withVector } = contents;
    this.question = {
      terms,
      statistics: undefined,
      k: depth,
      withPayload,
      withVector,
      filter,
      datePath: decay?.path,
      withPlan: explain,
    };
    this.askAll('records');
  }

  /** BM25 weighs a word by how rare it is in the whole tenant, which no one of several shards knows. */
  override start(): Errand {
    const { terms } = this.question;
    return terms?.case === 'text' && this.shards.length > 1 ? new Census(this, terms.value) : this;
  }

  /** The shards that are `absent` from the statistics are not waited for a second time. */
  rankBy(statistics: TextStatistics | undefined, absent: readonly number[]): 'done' | Errand {
    this.question.statistics = statistics;
    this.shards = [...absent, ...this.shards.filter((shard) => !absent.includes(shard))];
    this.roundStart = absent.length;
    for (const shard of absent) this.receive(shard, undefined);
    return statistics === undefined ? 'done' : this;
  }
}

/** Sums the statistics of a text over the shards, and then sends its leg. */
class Census implements Errand<'statistics'> {
  readonly kind = 'statistics';
  readonly scope: Scope;
  readonly tenant: string;
  readonly shards: readonly number[];
  readonly roundStart = 0;
  readonly roundEnd: number;
  private readonly absent: number[] = [];
  private sum: TextStatistics | undefined;
  private received = 0;

  constructor(
    private readonly leg: TermLeg,
    readonly question: string,
  ) {
    this.scope = leg.scope;
    this.tenant = leg.tenant;
    this.shards = leg.shards;
    this.roundEnd = leg.shards.length;
  }

  receive(shard: number, answer: TextStatistics | undefined): 'wait' | 'done' | Errand {
    if (answer === undefined) this.absent.push(shard);
    else this.sum = this.sum === undefined ? answer : add(this.sum, answer);
    return ++this.received < this.roundEnd ? 'wait' : this.leg.rankBy(this.sum, this.absent);
  }
}

function add(a: TextStatistics, b: TextStatistics): TextStatistics {
  return {
    documents: a.documents + b.documents,
    words: a.words + b.words,
    frequencies: a.frequencies.map((frequency, term) => frequency + b.frequencies[term]!),
  };
}
