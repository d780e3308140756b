import type { Collection } from '@nearcast/client';
import type { ReactNode } from 'react';
import { Badge } from '../ui/marks';

export function RoutingBadge({
  collection: { routing, multiTenant },
}: {
  collection: Collection;
}): ReactNode {
  if (routing?.state === 'routed') return <Badge tone="good">Routed by cells</Badge>;
  if (routing?.state === 'moving') return <Badge tone="warn">Moving cells</Badge>;
  return multiTenant ? <Badge tone="good">Routed by tenant</Badge> : <Badge>Asks every shard</Badge>;
}
