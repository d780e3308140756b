import type { Hit } from '@nearcast/client';
import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { addressOf, type Scope } from '../collections/scope';
import { counted, summary } from '../ui/format';
import { Card } from '../ui/marks';
import { Empty, Loaded } from '../ui/states';
import { Table } from '../ui/table';
import { Plan, shardsAsked } from './plan';
import { SearchForm } from './search-form';
import { kindsFor, useSearch } from './use-search';

export function SearchTab(scope: Scope): ReactNode {
  const { collection, tenant } = scope;
  const search = useSearch(scope, false);
  if (kindsFor(collection).length === 0)
    return (
      <Empty title="Nothing to search by">The collection has neither dense vectors nor text fields.</Empty>
    );
  const linkTo = (hit: Hit): ReactNode => (
    <Link to={addressOf(collection.name, 'points', { tenant: hit.tenant, point: hit.id })}>{hit.id}</Link>
  );
  const onMap = collection.dimension > 0 && search.question.also === '' && (
    <Link to={addressOf(collection.name, 'map', { tenant, ...search.question })}>Show on the map</Link>
  );
  return (
    <>
      <SearchForm collection={collection} search={search} />
      {search.answer === undefined ? (
        <Empty title="No search yet">The hits will appear here, with how they were found.</Empty>
      ) : (
        <Loaded query={search.answer}>
          {({ hits, stats, plan }) => (
            <>
              <Card title={counted(hits.length, 'hit')} note={onMap}>
                {hits.length === 0 ? (
                  <Empty title="Nothing matches" />
                ) : (
                  <Table
                    label="Hits"
                    rows={hits}
                    keyOf={(_, index) => index}
                    columns={[
                      { title: 'Score', kind: 'number', cell: (hit) => hit.score.toFixed(4) },
                      { title: 'Id', kind: 'name', cell: linkTo },
                      collection.multiTenant && { title: 'Tenant', kind: 'name', cell: (hit) => hit.tenant },
                      { title: 'Payload', kind: 'text', cell: (hit) => summary(hit.payload) },
                    ]}
                  />
                )}
              </Card>
              {plan && stats && (
                <Card title="How it was answered" note={shardsAsked(stats)}>
                  <Plan plan={plan} />
                </Card>
              )}
            </>
          )}
        </Loaded>
      )}
    </>
  );
}
