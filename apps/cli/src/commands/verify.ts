import type { Mismatch, Node, VerifyClusterResponse } from '@nearcast/proto';
import { type ClientFlags, Session } from '../client/session';
import { counted } from '../terminal/format';

export interface VerifyFlags extends ClientFlags {
  deep?: boolean;
  repair?: boolean;
}

export async function run(flags: VerifyFlags): Promise<void> {
  const { deep = false, repair = false } = flags;
  const session = new Session(flags);
  const { nodes } = await session.cluster();
  const verdict = await session.server.call<VerifyClusterResponse>('POST', '/cluster/verify', {
    deep,
    repair,
  });
  const { consistent, mismatches } = verdict;
  const agreement = deep ? 'All replicas agree, and so do their rows and copies.' : 'All replicas agree.';
  await session.answer(verdict, consistent ? [agreement] : mismatches.map((each) => describe(each, nodes)));

  if (consistent) return;
  const isRepairable = !repair && mismatches.some(({ kind }) => kind === 'diverged' || kind === 'damaged');
  const count = counted(mismatches.length, 'mismatch', 'mismatches');
  throw new Error(`found ${count}${isRepairable ? '; add --repair to rebuild the bad replicas' : ''}`);
}

function describe(
  { kind, shard, node, collection, buckets, detail, rebuilding }: Mismatch,
  nodes: Pick<Node, 'id' | 'name'>[],
): string {
  const place = [
    `shard ${shard}`,
    ...(node === '' ? [] : [`node ${nodes.find(({ id }) => id === node)?.name ?? node}`]),
    ...(collection === '' ? [] : [`collection ${collection}`]),
    ...(buckets.length === 0 ? [] : [`buckets ${buckets.join(' ')}`]),
  ];
  return `${kind ?? 'mismatch'}: ${place.join(', ')}: ${detail}${rebuilding ? ' (rebuilding)' : ''}`;
}
