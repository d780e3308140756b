import type { Collection } from '@nearcast/client';
import { useQuery } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import { Link, Redirect, useLocation } from 'wouter';
import { SHARED, useSession } from '../api/session';
import { useParameters } from '../ui/address';
import { counted } from '../ui/format';
import { PageTitle } from '../ui/marks';
import { Empty, Loaded } from '../ui/states';
import { RoutingBadge } from './routing-badge';
import { addressOf, REFRESH_MS } from './scope';
import { TABS } from './tabs';
import { TenantPicker } from './tenant-picker';

export function CollectionPage({ name, path }: { name: string; path: string | undefined }): ReactNode {
  const { db, may } = useSession();
  const query = useQuery({
    queryKey: ['collection', name],
    queryFn: ({ signal }) => db.collections.get(name, { signal }),
    refetchInterval: REFRESH_MS,
    // One of the same name may be another collection by the next visit.
    gcTime: 0,
  });
  const { data } = query;
  return (
    <>
      <PageTitle title={name}>
        {data && may.seeAllTenants && (
          <>
            <RoutingBadge collection={data} />
            <span className="muted">
              {counted(data.pointCount, 'point')} · {counted(data.dimension, 'dimension')} · {data.metric}
            </span>
          </>
        )}
      </PageTitle>
      <Loaded query={query}>{(collection) => <Tabs collection={collection} path={path} />}</Loaded>
    </>
  );
}

function Tabs({ collection, path }: { collection: Collection; path: string | undefined }): ReactNode {
  const { db, may, caller } = useSession();
  const [parameters] = useParameters();
  const [, navigate] = useLocation();
  const { name, multiTenant } = collection;
  const offered = TABS.filter((tab) => tab.isFor?.(collection, may) ?? true);
  if (path === undefined) {
    // With tenants, there is nothing to show until one is chosen.
    const first = offered.find((tab) => tab.path === 'tenants') ?? offered[0]!;
    return <Redirect to={addressOf(name, first.path, parameters)} replace />;
  }
  const current = offered.find((tab) => tab.path === path);
  const tenant = multiTenant ? (parameters.tenant ?? (caller.tenant || SHARED)) : undefined;
  const kept = Object.fromEntries((current?.keeps ?? []).map((key) => [key, parameters[key]]));
  return (
    <>
      <div className="tabs">
        <nav aria-label="Collection">
          {offered.map((tab) => (
            <Link
              key={tab.path}
              to={addressOf(name, tab.path, { tenant: parameters.tenant })}
              aria-current={tab === current ? 'page' : undefined}
            >
              {tab.title}
            </Link>
          ))}
        </nav>
        {tenant !== undefined && current?.isOfTenant && (
          <TenantPicker
            collection={name}
            tenant={tenant}
            onPick={(picked) => navigate(addressOf(name, path, { ...kept, tenant: picked }))}
          />
        )}
      </div>
      {current ? (
        <current.Content
          key={tenant}
          collection={collection}
          tenant={tenant}
          points={db.collection(name, { tenant })}
        />
      ) : (
        <Empty title="There is no such page" />
      )}
    </>
  );
}
