import type { Mismatch, Node, VerifyClusterResponse } from '@nearcast/proto';
import { RestClient } from '../client/rest-client';

export interface VerifyFlags {
  url: string;
  deep?: boolean;
  repair?: boolean;
  json?: boolean;
}

export async function run({ url, deep = false, repair = false, json = false }: VerifyFlags): Promise<void> {
  const server = new RestClient(url);
  const { nodes } = await server.call<{ nodes: Node[] }>('GET', '/cluster');
  const verdict = await server.call<VerifyClusterResponse>('POST', '/cluster/verify', { deep, repair });
  const { consistent, mismatches } = verdict;

  let lines = mismatches.map((mismatch) => describe(mismatch, nodes));
  if (json) lines = [JSON.stringify(verdict)];
  else if (consistent)
    lines = [deep ? 'All replicas agree, and so do their rows and copies.' : 'All replicas agree.'];
  process.stdout.write(`${lines.join('\n')}\n`);

  if (consistent) return;
  const isRepairable = !repair && mismatches.some(({ kind }) => kind === 'diverged' || kind === 'damaged');
  const count = `${mismatches.length} ${mismatches.length === 1 ? 'mismatch' : 'mismatches'}`;
  throw new Error(`found ${count}${isRepairable ? '; add --repair to rebuild the bad replicas' : ''}`);
}

function describe(
  { kind, shard, node, collection, buckets, detail, rebuilding }: Mismatch,
  nodes: Node[],
): string {
  const place = [
    `shard ${shard}`,
    ...(node === '' ? [] : [`node ${nodes.find(({ id }) => id === node)?.name ?? node}`]),
    ...(collection === '' ? [] : [`collection ${collection}`]),
    ...(buckets.length === 0 ? [] : [`buckets ${buckets.join(' ')}`]),
  ];
  return `${kind ?? 'mismatch'}: ${place.join(', ')}: ${detail}${rebuilding ? ' (rebuilding)' : ''}`;
}
