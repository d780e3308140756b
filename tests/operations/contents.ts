import type { GrpcClient } from '../testing';

export interface Held {
  vector: number[];
  payload: object;
  sparse: object;
  version: number;
  expires: boolean;
}

export interface TenantContents {
  points: Record<string, Held>;
  maxPoints: number;
}

/** By tenant; a collection without tenants has the one named ''. */
export type Contents = Record<string, TenantContents>;

/** All that a small collection holds. Its copies must agree with its records, and no point may come twice. */
export async function contentsOf(client: GrpcClient, collection: string): Promise<Contents> {
  const { multi_tenant, dimension } = await client.getCollection({ collection });
  const tenants = multi_tenant
    ? (await client.listTenants({ collection, limit: 1000 })).tenants
    : [{ name: '' }];
  const read = async ({ name: tenant, quota }: any): Promise<[string, TenantContents]> => {
    const everything = { collection, with_vector: true };
    const vector = new Array<number>(dimension).fill(1);
    const [{ points }, { hits }] = await Promise.all([
      client.scroll({ ...everything, tenant, limit: 10_000 }),
      client.search({ ...everything, tenants: tenant ? [tenant] : [], vector, k: 10_000, quality: 'exact' }),
    ]);
    const brief = (found: any[]) =>
      found.map(({ id, version, vector, payload }) => JSON.stringify([id, version, vector, payload])).sort();
    expect(brief(hits)).toEqual(brief(points));
    const held = points.map(({ id, vector, payload, sparse, version, ttl_seconds }: any) => [
      id,
      { vector, payload, sparse, version, expires: ttl_seconds > 0 },
    ]);
    expect(new Set(held.map(([id]: string[]) => id)).size).toBe(held.length);
    return [tenant, { points: Object.fromEntries(held), maxPoints: quota?.max_points ?? 0 }];
  };
  return Object.fromEntries(await Promise.all(tenants.map(read)));
}

export async function expectConsistent(client: GrpcClient): Promise<void> {
  expect(await client.call('VerifyCluster', { deep: true })).toMatchObject({
    consistent: true,
    mismatches: [],
  });
}
