import type { StateMachine } from '../driver/contracts';
import { CALM } from './network';
import type { SimulatedNode } from './node';
import type { World } from './world';

type Fault = <Machine extends StateMachine<unknown>>(
  world: World<Machine>,
  node: SimulatedNode<Machine>,
) => void;

/** How long a fault lasts: from far less than an election timeout to several. */
function spell({ random, electionMs }: Pick<World<StateMachine<unknown>>, 'random' | 'electionMs'>): number {
  return electionMs * random.pick([0.05, 0.5, 2, 5]) * random.between(0.5, 1);
}

const crash: Fault = (world, node) => {
  node.crash();
  world.timeline.after(spell(world), () => node.start());
};

const powerCut: Fault = (world) => {
  for (const node of world.nodes) crash(world, node);
};

const pause: Fault = (world, node) => {
  world.note(`${node.id} pauses`);
  node.process?.pause(spell(world));
};

const partition: Fault = (world, node) => {
  const { nodeIds } = world.options;
  const side = nodeIds.filter((id) => id === node.id || world.random.chance(0.2));
  world.note(`${side.join(', ')} cut off`);
  world.network.mend();
  world.network.separate(
    side,
    nodeIds.filter((id) => !side.includes(id)),
  );
};

const oneWayCuts: Fault = (world, node) => {
  const isDeaf = world.random.chance(0.5);
  for (const other of world.options.nodeIds.filter((id) => id !== node.id && world.random.chance(0.7))) {
    const [from, to] = isDeaf ? [other, node.id] : [node.id, other];
    world.note(`the link from ${from} to ${to} is cut`);
    world.network.cut(from, to);
  }
};

const mend: Fault = (world) => {
  world.note('all links work');
  world.network.mend();
};

const changeWeather: Fault = (world) => {
  const { random, electionMs } = world;
  const stormy = {
    delayMs: electionMs * random.pick([0.02, 0.1, 0.3]),
    lossRate: random.pick([0, 0.02, 0.2]),
    repeatRate: random.pick([0, 0.2]),
    lateRate: random.pick([0, 0.02, 0.2]),
    lateMs: electionMs * random.pick([1, 8]),
    damageRate: random.pick([0, 0.1]),
  };
  world.network.weather = random.chance(0.25) ? CALM : stormy;
  world.note(`the network becomes ${JSON.stringify(world.network.weather)}`);
};

const fullDisk: Fault = (world, { id, logDisk, stateDisk }) => {
  world.note(`a disk of ${id} fills`);
  const disks = world.random.pick([[logDisk], [stateDisk], [logDisk, stateDisk]]);
  for (const disk of disks) disk.refusing = true;
  world.timeline.after(spell(world), () => {
    for (const disk of disks) disk.refusing = false;
  });
};

const slowDisk: Fault = (world, { id, logDisk, stateDisk }) => {
  world.note(`a disk of ${id} slows`);
  const disk = world.random.pick([logDisk, stateDisk]);
  disk.syncMs = spell(world) / 3;
  world.timeline.after(3 * spell(world), () => (disk.syncMs = 1));
};

const FAULTS = [crash, crash, powerCut, pause, partition, partition, oneWayCuts, fullDisk, slowDisk];

/**
 * Starts a schedule of faults, and returns the function that ends it and heals the world. Each seed uses only
 * some kinds of fault, since all at once mostly give a cluster that does nothing.
 */
export function injectFaults<Machine extends StateMachine<unknown>>(world: World<Machine>): () => void {
  const { random, timeline, electionMs } = world;
  const faults = [mend, mend, changeWeather, ...FAULTS.filter(() => random.chance(0.6))];
  const gapMs = electionMs * random.pick([1, 2, 4]);
  const groupIds = [...world.options.groups.keys()];
  let active = true;

  const strike = (): void => {
    if (!active) return;
    const leaderId = random.chance(0.5) ? world.leaderOf(random.pick(groupIds))?.nodeId : undefined;
    random.pick(faults)(world, world.node(leaderId ?? random.pick(world.options.nodeIds)));
    timeline.after(random.between(0, gapMs), strike);
  };
  timeline.after(random.between(0, gapMs), strike);
  changeWeather(world, random.pick(world.nodes));

  // The moments just after a vote are too short for faults at random times to find.
  const ambushRate = random.pick([0, 0.1, 0.4]);
  world.onMessage = (from, { type }) => {
    if ((type !== 'voteGrant' && type !== 'vote') || !random.chance(ambushRate)) return;
    timeline.after(random.between(0, type === 'vote' ? electionMs / 4 : 0), () => {
      if (!active) return;
      world.node(from).crash();
      timeline.after(random.pick([0, spell(world)]), () => world.node(from).start());
    });
  };

  return () => {
    active = false;
    world.onMessage = undefined;
    world.heal();
  };
}
