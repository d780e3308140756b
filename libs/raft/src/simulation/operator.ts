import type { MembershipChange } from '../core/membership';
import type { StateMachine } from '../driver/contracts';
import type { RunningReplica } from './node';
import { succeeds } from './refusals';
import type { World } from './world';

/** Changes a group's members, moves its leader and cuts its logs at random, for as long as `isActive`. */
export async function operateGroup<Machine extends StateMachine<unknown>>(
  world: World<Machine>,
  groupId: number,
  isActive: () => boolean,
): Promise<void> {
  const { random, timeline } = world;
  const gapMs = world.electionMs * random.pick([0.3, 2, 6]);
  for (;;) {
    await timeline.sleep(random.between(0, gapMs));
    if (!isActive()) return;
    // Deposed leaders that have yet to notice are asked too.
    const leaders = world.replicasOf(groupId).filter(({ core, process }) => core.leader && !process.isPaused);
    if (leaders.length === 0) continue;
    const leader = random.pick(leaders);
    const dice = random.next();
    if (dice < 0.15) {
      const { process, group } = random.pick(world.replicasOf(groupId));
      world.spawn(succeeds(process, group.cutLog()));
    } else if (dice < 0.4) {
      const to = random.pick(leader.core.log.membership.voters);
      world.note(`${leader.nodeId} group ${groupId}: asked to hand over to ${to}`);
      world.spawn(succeeds(leader.process, leader.group.transferLeadership(to)));
    } else {
      await changeMember(world, leader);
    }
  }
}

async function changeMember<Machine extends StateMachine<unknown>>(
  world: World<Machine>,
  { groupId, nodeId, process, group }: RunningReplica<Machine>,
): Promise<void> {
  const { random } = world;
  const node = random.pick(world.nodes);
  const { voters, learners } = group.status().membership;
  if (node.duties.get(groupId) === 'erase') return;
  let type: MembershipChange['type'] = 'addLearner';
  if (learners.includes(node.id)) type = random.chance(0.85) ? 'promote' : 'remove';
  if (voters.includes(node.id)) type = random.chance(voters.length > 2 ? 0.6 : 0.2) ? 'remove' : 'promote';

  world.note(`${nodeId} group ${groupId}: asked to ${type} ${node.id}`);
  if (type === 'addLearner') node.join(groupId);
  if (!(await succeeds(process, group.changeMembership({ type, nodeId: node.id })))) return;
  world.note(`${nodeId} group ${groupId}: did ${type} ${node.id}`);
  if (type === 'remove' && world.options.eraseMachine && random.chance(0.7)) node.erase(groupId);
}
