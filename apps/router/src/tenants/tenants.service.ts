import { compareIds } from '@nearcast/engine';
import { type Call, expectedBytes, Status, StatusError } from '@nearcast/platform';
import {
  type DeleteTenantRequest,
  type DeleteTenantResponse,
  type GetTenantRequest,
  type ListTenantsRequest,
  type ListTenantsResponse,
  NO_BYTES,
  type Tenant,
  type UpdateTenantRequest,
} from '@nearcast/proto';
import type { TenantStats } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { Purger } from '../cluster/purger';
import type { CollectionView } from '../directory/collection-view';
import { Directory } from '../directory/directory';
import { Homes, type WritePart } from '../directory/homes';
import { Cursors } from '../paging/cursor';
import { mergePages, type Page, parseLimit, shareOfPage } from '../paging/merge-pages';
import { fingerprintOf } from '../points/fingerprint';
import { requestIdOf } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';
import { SHARED, tenantName, tenantOf } from '../validation/tenant';

@Injectable()
export class TenantsService {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(Homes) private readonly homes: Homes,
    @Inject(Purger) private readonly purger: Purger,
  ) {}

  list(request: ListTenantsRequest, call: Call): Promise<ListTenantsResponse> {
    const { collection } = request;
    const pageLimit = parseLimit(request.limit);
    return this.withTenants(collection, call, async (view) => {
      const cursors = new Cursors(`the tenants of collection ${quote(collection)}`, ['tenants', collection]);
      const after = cursors.decode(request.cursor).name;
      const limitOf = (shard: number): number => shareOfPage(pageLimit, view.shareOf(shard));
      const [answers, shared] = await Promise.all([
        this.homes.readEach(
          view.shards,
          expectedBytes(Math.max(...view.shards.map(limitOf)), 0),
          call,
          (api, shard) => api.listTenants({ target: view.target(shard), after, limit: limitOf(shard) }, call),
        ),
        compareIds(after, SHARED) < 0 ? this.find(view, '', call) : undefined,
      ]);
      const pages = answers.map(({ tenants, more }) => toPage(tenants, more));
      if (shared !== undefined) pages.push(toPage([shared], false));
      const page = mergePages(pages, pageLimit);
      return { tenants: page.items.map((item) => item.value), nextCursor: cursors.next(page) };
    });
  }

  get({ collection, tenant: name }: GetTenantRequest, call: Call): Promise<Tenant> {
    return this.withTenants(collection, call, async (view) => {
      const stats = await this.find(view, tenantOf('tenant', name, view.spec), call);
      if (stats !== undefined) return toTenant(stats);
      throw new StatusError(Status.NOT_FOUND, `collection ${quote(collection)} has no tenant ${quote(name)}`);
    });
  }

  update(request: UpdateTenantRequest, call: Call): Promise<Tenant> {
    const { tenant: name, quota } = request;
    const fingerprint = fingerprintOf(['quota', quota?.maxPoints, quota?.maxBytes]);
    const identity = { requestId: requestIdOf(request), fingerprint };
    return this.withTenants(request.collection, call, async (view) => {
      const tenant = tenantOf('tenant', name, view.spec);
      if (tenant === '') throw new Refusal(`tenant "${SHARED}" is spread over all shards, and has no quota`);
      await this.homes.write(partsOf(view, tenant, { case: 'setQuota', value: { quota } }), identity, call);
      return toTenant((await this.find(view, tenant, call)) ?? { name, points: 0, bytes: 0 });
    });
  }

  async delete(request: DeleteTenantRequest, call: Call): Promise<DeleteTenantResponse> {
    const identity = {
      requestId: requestIdOf(request),
      fingerprint: fingerprintOf(['deleteTenant', request.purge]),
    };
    const deleted = await this.withTenants(request.collection, call, (view) => {
      const tenant = tenantOf('tenant', request.tenant, view.spec);
      return this.homes.delete(partsOf(view, tenant, { case: 'deleteTenant', value: {} }), identity, call);
    });
    if (request.purge) await this.purger.purge(call);
    return { deleted };
  }

  /** The sum of a tenant's shares, under its public name; undefined if no shard has any. */
  private async find(view: CollectionView, tenant: string, call: Call): Promise<TenantStats | undefined> {
    const answers = await this.homes.readEach(view.shardsOf(tenant), 0, call, (api, shard) =>
      api.getTenant({ target: view.target(shard, tenant) }, call),
    );
    const shares = answers.flatMap((answer) => answer.tenant ?? []);
    if (shares.length === 0) return undefined;
    return {
      name: tenantName(tenant, view.spec),
      points: shares.reduce((sum, { points }) => sum + points, 0),
      bytes: shares.reduce((sum, { bytes }) => sum + bytes, 0),
      quota: shares[0]!.quota,
    };
  }

  private withTenants<T>(name: string, call: Call, work: (view: CollectionView) => Promise<T>): Promise<T> {
    return this.directory.withCollection(name, call, (view) => {
      if (view.spec.settings.multiTenant) return work(view);
      throw new Refusal(`collection ${quote(name)} has no tenants: it was not created as multi_tenant`, true);
    });
  }
}

function partsOf(view: CollectionView, tenant: string, operation: WritePart['operation']): WritePart[] {
  return view.shardsOf(tenant).map((shard) => ({ target: view.target(shard, tenant), operation, bytes: 0 }));
}

function toTenant({ name, points, bytes, quota }: TenantStats): Tenant {
  return { name, pointCount: points, bytes, quota };
}

function toPage(tenants: readonly TenantStats[], more: boolean): Page<Tenant> {
  const items = tenants.map((stats) => ({
    key: NO_BYTES,
    name: stats.name,
    value: toTenant(stats),
    bytes: stats.name.length,
  }));
  return { items, more };
}
