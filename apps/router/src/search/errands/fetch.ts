import { NO_BYTES } from '@nearcast/proto';
import type { Point } from '@nearcast/proto/internal';
import { tenantName } from '../../validation/tenant';
import type { Candidate } from '../scoring/candidate';
import type { Errand, Exchanges, Scope } from './errand';

/** Fills in the payloads and vectors of some winners that share a tenant and a home. */
export class Fetch implements Errand<'get'> {
  readonly kind = 'get';
  readonly question: Exchanges['get']['question'];
  readonly shards: readonly number[];
  readonly roundStart = 0;
  readonly roundEnd = 1;
  /** Whether every record was still the version that had been ranked. If not, the winners must not be shown. */
  isCurrent = false;

  constructor(
    readonly scope: Scope,
    readonly tenant: string,
    home: number,
    private readonly winners: readonly Candidate[],
  ) {
    const { withPayload, withVector } = scope.search;
    this.shards = [home];
    this.question = { withPayload, withVector, ids: winners.map(({ id }) => id) };
  }

  receive(_shard: number, points: ReadonlyMap<string, Point> | undefined): 'done' {
    for (const winner of this.winners) {
      const point = points?.get(winner.id);
      if (point?.version !== winner.version) return 'done';
      if (this.question.withPayload) winner.payload = point.payload ?? NO_BYTES;
      winner.vector = point.vector;
    }
    this.isCurrent = true;
    return 'done';
  }
}

export function fetchesOf(scope: Scope, winners: readonly Candidate[]): Fetch[] {
  const { view, search } = scope;
  return search.tenants.flatMap((tenant) => {
    const name = tenantName(tenant, view.spec);
    const own = winners.filter((winner) => winner.tenant === name);
    const byHome = view.byHome(tenant, own, ({ id }) => id);
    return Array.from(byHome, ([home, some]) => new Fetch(scope, tenant, home, some));
  });
}
