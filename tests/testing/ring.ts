import type { GrpcClient } from '.';

interface Scope {
  collection: string;
  tenant?: string;
}

const edgesOf = (ids: string[]) =>
  ids.map((source, n) => ({ source, label: 'NEXT', target: ids[(n + 1) % ids.length]!, properties: { n } }));

/** Links each of the points to the next, and the last to the first. */
export async function addRing(client: GrpcClient, scope: Scope, ids: string[]): Promise<void> {
  await client.addEdges({ ...scope, edges: edgesOf(ids) });
}

/** An edge has a row at each end. The list reads one, and the way back reads the other. */
export async function expectRing(client: GrpcClient, scope: Scope, ids: string[]): Promise<void> {
  const { edges } = await client.listEdges({ ...scope, limit: 10_000 });
  expect(edges.toSorted((a: any, b: any) => a.properties.n - b.properties.n)).toEqual(edgesOf(ids));
  const starts = ids.filter((_, n) => n % 2 === 0);
  const { nodes } = await client.traverse({ ...scope, starts, direction: 'incoming', max_depth: 1 });
  expect(nodes.map(({ id }: any) => id).sort()).toEqual(ids.toSorted());
}
