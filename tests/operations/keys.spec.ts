import { eventually, startCluster } from '../testing';
import { ADMIN_KEY, codeOf, grpcAs } from '../testing/credentials';

it('keys hold on every router, also on one that starts while the coordinators are down', async () => {
  const flags = { nodes: 1, shards: 2, coordinators: 1, routers: 2 };
  const server = await startCluster(flags, { NEARCAST_ADMIN_KEY: ADMIN_KEY });
  const other = server.clientOf(1);
  const admin = grpcAs(server, ADMIN_KEY);
  const onOther = (key: { secret: string }) => grpcAs(server, key.secret, other);
  const alice = { collection: 'notes', tenant: 'alice' };
  await admin('CreateCollection', { name: 'notes', dimension: 2, multi_tenant: true });

  const kept = await admin('CreateKey', { role: 'writer', tenant: 'alice' });
  await onOther(kept)('Upsert', { ...alice, points: [{ id: 'before', vector: [1, 0] }] });
  const revoked = await admin('CreateKey', { role: 'reader' });
  expect(await onOther(revoked)('Count', alice)).toEqual({ count: 1 });
  await admin('RevokeKey', { id: revoked.id });
  await eventually(async () => (await codeOf(onOther(revoked)('Count', alice))) === 'UNAUTHENTICATED');

  // The node restarts too, so what the router gets has come from a shard's disk.
  server.child('coordinator-0').pause();
  await Promise.all([server.child('shard-0').restart(), server.child('router-1').restart()]);
  await eventually(() => onOther(kept)('Upsert', { ...alice, points: [{ id: 'after', vector: [0, 1] }] }));
  const { hits } = await onOther(kept)('Search', { collection: 'notes', tenants: ['alice'], vector: [0, 1] });
  expect(hits).toMatchObject([{ id: 'after' }, { id: 'before' }]);
  expect(await codeOf(onOther(kept)('Count', { ...alice, tenant: 'bob' }))).toBe('PERMISSION_DENIED');
  expect(await codeOf(onOther(revoked)('Count', alice))).toBe('UNAUTHENTICATED');

  await server.child('coordinator-0').restart();
  await admin('RevokeKey', { id: kept.id });
  await eventually(async () => (await codeOf(onOther(kept)('Count', alice))) === 'UNAUTHENTICATED');
});
