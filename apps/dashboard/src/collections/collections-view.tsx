import type { Collection } from '@nearcast/client';
import { useQuery } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import { Link, useRoute } from 'wouter';
import { useSession } from '../api/session';
import { count } from '../ui/format';
import { PageTitle } from '../ui/marks';
import { Empty, Loaded } from '../ui/states';
import { Table } from '../ui/table';
import { CollectionPage } from './collection-page';
import { CreateCollection } from './create-collection';
import { RoutingBadge } from './routing-badge';
import { addressOf, REFRESH_MS } from './scope';

export function CollectionsView(): ReactNode {
  const [isOne, route] = useRoute('/collections/:name/:tab?');
  return isOne ? <CollectionPage key={route.name} name={route.name} path={route.tab} /> : <CollectionList />;
}

function CollectionList(): ReactNode {
  const { db, may } = useSession();
  const [isCreating, setCreating] = useState(false);
  const query = useQuery({
    queryKey: ['collections'],
    queryFn: ({ signal }) => db.collections.list({ signal }),
    refetchInterval: REFRESH_MS,
  });
  const tenantsOf = (one: Collection): string => (one.multiTenant ? count(one.tenantCount) : '–');
  return (
    <>
      <PageTitle title="Collections">
        {may.manageCollections && (
          <button className="primary last" onClick={() => setCreating(true)}>
            New collection
          </button>
        )}
      </PageTitle>
      <Loaded query={query}>
        {({ collections }) =>
          collections.length === 0 ? (
            <Empty title="No collections">
              {may.manageCollections ? 'Create one here, or with nearcast import.' : 'This key reaches none.'}
            </Empty>
          ) : (
            <Table
              label="Collections"
              rows={collections}
              keyOf={(one) => one.name}
              columns={[
                { title: 'Name', kind: 'name', cell: ({ name }) => <Link to={addressOf(name)}>{name}</Link> },
                may.seeAllTenants && {
                  title: 'Points',
                  kind: 'number',
                  cell: (one) => count(one.pointCount),
                },
                may.seeAllTenants && { title: 'Tenants', kind: 'number', cell: tenantsOf },
                { title: 'Dimension', kind: 'number', cell: (one) => count(one.dimension) },
                { title: 'Metric', cell: (one) => one.metric },
                { title: 'Index', cell: (one) => [one.index?.type, one.quantization].join(', ') },
                may.seeAllTenants && { title: 'Routing', cell: (one) => <RoutingBadge collection={one} /> },
              ]}
            />
          )
        }
      </Loaded>
      {isCreating && <CreateCollection onClose={() => setCreating(false)} />}
    </>
  );
}
