import type { RaftStatus } from '@nearcast/raft';
import { silentLogger } from '../logger';
import { handOverLeaderships } from './hand-over';

interface Follower {
  matchIndex?: number;
  healthy?: boolean;
  learner?: boolean;
  answer?: 'refuses' | 'hangs';
}

/** A group that `self` leads, at commit index 1,000. */
function groupWith(followers: Record<string, Follower>) {
  const ids = Object.keys(followers);
  const learners = ids.filter((id) => followers[id]!.learner);
  const group = {
    leaderId: 'self',
    status: (): RaftStatus => ({
      role: group.leaderId === 'self' ? 'leader' : 'follower',
      leaderId: group.leaderId,
      term: 1,
      commitIndex: 1000,
      appliedIndex: 1000,
      caughtUp: true,
      membership: { voters: ['self', ...ids.filter((id) => !learners.includes(id))], learners },
      peers: ids.map((id) => ({ id, matchIndex: 1000, healthy: true, ...followers[id] })),
    }),
    transferLeadership: async (to: string) => {
      if (followers[to]!.answer === 'hangs') await new Promise(() => undefined);
      if (followers[to]!.answer === 'refuses') throw new Error(`${to} did not take over`);
      group.leaderId = to;
    },
  };
  return group;
}

async function leadersAfter(count: number, followers: Record<string, Follower>): Promise<string> {
  const groups = Array.from({ length: count }, () => groupWith(followers));
  await handOverLeaderships(groups, silentLogger());
  return groups.map(({ leaderId }) => leaderId).join(' ');
}

describe('handing over leaderships', () => {
  afterEach(() => jest.useRealTimers());

  it.each<[string, Record<string, Follower>, string]>([
    ['deals them evenly', { a: {}, b: { matchIndex: 990 } }, 'a b a b'],
    ['passes over a follower that lags', { a: { matchIndex: 10 }, b: {} }, 'b b b b'],
    ['passes over a learner', { a: { learner: true }, b: {}, c: {} }, 'b c b c'],
    ['passes over a silent follower', { a: { healthy: false }, b: {}, c: {}, d: {} }, 'b c d b'],
    ['tries another after one has failed', { a: { answer: 'refuses' }, b: {} }, 'b b b b'],
    ['keeps them if the rest are no majority', { a: { healthy: false }, b: {} }, 'self self self self'],
    ['keeps them as the only voter', {}, 'self self self self'],
  ])('%s', async (_, followers, leaders) => {
    expect(await leadersAfter(4, followers)).toBe(leaders);
  });

  it('gives up on a transfer that never ends', async () => {
    jest.useFakeTimers();
    const leaders = leadersAfter(2, { a: { answer: 'hangs' }, b: {} });
    await jest.runAllTimersAsync();
    expect(await leaders).toBe('self b');
  });
});
