import type { SearchQuery } from '../search';
import type { Contents, Scope } from './errand';
import type { Leg } from './leg';
import { TermLeg } from './term-leg';
import { VectorLeg } from './vector-leg';

export function newLeg(
  scope: Scope,
  query: SearchQuery,
  tenant: string,
  depth: number,
  contents: Contents,
): Leg {
  switch (query.kind) {
    case 'dense':
      return new VectorLeg(scope, tenant, query.vector, depth, contents);
    case 'text':
      return new TermLeg(scope, tenant, { case: 'text', value: query.text }, depth, contents);
    case 'sparse':
      return new TermLeg(scope, tenant, { case: 'sparse', value: query.vector }, depth, contents);
  }
}
