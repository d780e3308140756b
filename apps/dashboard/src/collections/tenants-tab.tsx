import type { Quota, Tenant } from '@nearcast/client';
import { useQuery } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import { Link } from 'wouter';
import { SHARED, useSession } from '../api/session';
import { ConfirmDelete } from '../ui/form';
import { bytes, count, counted } from '../ui/format';
import { Empty, Loaded } from '../ui/states';
import { Pager, Table, useCursors } from '../ui/table';
import { addressOf, type Scope } from './scope';

const PAGE = 25;

function quotaText({ maxPoints = 0, maxBytes = 0 }: Partial<Quota> = {}): string {
  const limits = [maxPoints > 0 && counted(maxPoints, 'point'), maxBytes > 0 && bytes(maxBytes)];
  return limits.filter(Boolean).join(', ') || 'None';
}

export function TenantsTab({ collection, points: { tenants } }: Scope): ReactNode {
  const { may } = useSession();
  const cursor = useCursors().at(-1);
  const [doomed, setDoomed] = useState<Tenant>();
  const query = useQuery({
    queryKey: ['tenants', collection.name, cursor],
    queryFn: ({ signal }) => tenants.listPage({ limit: PAGE, cursor }, { signal }),
  });
  const linkTo = ({ name }: Tenant): ReactNode => (
    <Link to={addressOf(collection.name, 'points', { tenant: name })}>{name}</Link>
  );
  const quotaOf = ({ name, quota }: Tenant): string =>
    quotaText(name === SHARED ? undefined : (quota ?? collection.tenantQuota));
  const actionsOf = (tenant: Tenant): ReactNode => (
    <button className="quiet" onClick={() => setDoomed(tenant)}>
      Delete
    </button>
  );
  return (
    <>
      <Loaded query={query}>
        {(page) => (
          <>
            {page.tenants.length === 0 ? (
              <Empty title="No tenants">A tenant appears with its first point.</Empty>
            ) : (
              <Table
                label="Tenants"
                rows={page.tenants}
                keyOf={(tenant) => tenant.name}
                columns={[
                  { title: 'Name', kind: 'name', cell: linkTo },
                  { title: 'Points', kind: 'number', cell: (tenant) => count(tenant.pointCount) },
                  { title: 'Size', kind: 'number', cell: (tenant) => bytes(tenant.bytes) },
                  { title: 'Quota', cell: quotaOf },
                  may.manageCollections && { title: 'Actions', kind: 'actions', cell: actionsOf },
                ]}
              />
            )}
            <Pager nextCursor={page.nextCursor} />
          </>
        )}
      </Loaded>
      {doomed && (
        <ConfirmDelete
          what="this tenant"
          run={() => tenants.delete(doomed.name)}
          onClose={() => setDoomed(undefined)}
        >
          <p>
            <code>{doomed.name}</code> will be gone for good, with its {counted(doomed.pointCount, 'point')}.
          </p>
        </ConfirmDelete>
      )}
    </>
  );
}
