import type { IdentifyResponse } from '@nearcast/proto/internal';

export type Founding =
  | { action: 'wait' }
  | { action: 'found'; founders: string[] }
  | { action: 'join'; clusterId: string; founders: string[] };

/**
 * What a coordinator with an empty folder does, given those that answer.
 *
 * It founds a cluster only if every configured coordinator answers and none has one, so a coordinator that
 * lost its disk never starts a second. Its id is new, so it is no founder of the first and cannot vote as its
 * old self.
 */
export function decideFounding(
  nodeId: string,
  answers: readonly IdentifyResponse[],
  expected: number,
): Founding {
  const members = answers.filter((answer) => answer.clusterId !== '');
  const clusterIds = new Set(members.map((member) => member.clusterId));
  if (clusterIds.size > 1) {
    throw new Error(
      `the coordinators of --join belong to different clusters: ${[...clusterIds].join(' and ')}`,
    );
  }
  if (members[0] !== undefined)
    return { action: 'join', clusterId: members[0].clusterId, founders: members[0].founders };
  const founders = answers.map((answer) => answer.nodeId).sort();
  return founders.length === expected && founders[0] === nodeId
    ? { action: 'found', founders }
    : { action: 'wait' };
}
