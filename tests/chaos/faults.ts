import { setTimeout as sleep } from 'node:timers/promises';
import type { Member } from '../testing/wired/member';
import type { WiredCluster } from '../testing/wired/wired-cluster';
import type { Dice } from './dice';

interface Victims {
  node: Member;
  otherNode: Member;
  router: Member;
  /** The leader, when last seen. */
  coordinator: Member;
}

type Strike = (cluster: WiredCluster, victims: Victims) => unknown;

const FAULTS: Record<string, Strike> = {
  'kill the node': (_, { node }) => node.kill(),
  'kill every node': ({ nodes }) => Promise.all(nodes.map((node) => node.kill())),
  'kill the coordinator': (_, { coordinator }) => coordinator.kill(),
  'kill the router': (_, { router }) => router.kill(),
  'pause the node': (_, { node }) => node.pause(),
  'pause the coordinator': (_, { coordinator }) => coordinator.pause(),
  'pause the router': (_, { router }) => router.pause(),
  'move the node, leaving silent sockets': (_, { node }) => node.vanish(),
  'cut the node off': (cluster, { node }) => cluster.impair([node], cluster.members, 'cut'),
  'silence the coordinator': (cluster, { coordinator }) =>
    cluster.impair([coordinator], cluster.members, 'silent'),
  // A deposed leader that routers still reach is where stale reads would come from.
  'silence the node towards the other nodes': (cluster, { node }) =>
    cluster.impair([node], cluster.nodes, 'silent'),
  'cut the link between two nodes': (cluster, { node, otherNode }) =>
    cluster.impair([node], [otherNode], 'cut'),
  'let the node hear and not speak': (cluster, { node }) =>
    cluster.impairOneWay([node], cluster.members, 'silent'),
  "hold back the node's answers to the routers": (cluster, { node }) =>
    cluster.impairOneWay([node], cluster.routers, 'silent'),
  'cut the router from the coordinators': (cluster, { router }) =>
    cluster.impair([router], cluster.coordinators, 'cut'),
  'slow the node down': (cluster, { node }) => cluster.impair([node], cluster.members, { delayMs: 150 }),
};

/** Only the loss of a minority of disks is survivable, so these wait until the last loss has been made good. */
const DISK_LOSSES: Record<string, Strike> = {
  "wipe the node's disk": (_, { node }) => node.wipe(),
  "wipe the coordinator's disk": (_, { coordinator }) => coordinator.wipe(),
};

/** Deals the faults from a shuffled deck, two at a time, so that a minute sees most of them. */
export async function injectFaults(
  cluster: WiredCluster,
  dice: Dice,
  run: {
    seconds: number;
    coordinatorLeader(): Member;
    say(line: string): void;
    expectProgress(): Promise<unknown>;
  },
): Promise<void> {
  const strikes = { ...FAULTS, ...DISK_LOSSES };
  let deck: string[] = [];
  let mayBeRefilling = false;
  for (const endAt = performance.now() + 1000 * run.seconds; performance.now() < endAt;) {
    if (deck.length === 0) deck = dice.shuffled(Object.keys(strikes));
    const hand = deck.splice(0, 2);
    if (hand.some((fault) => fault in DISK_LOSSES)) {
      if (mayBeRefilling) await cluster.settled();
      mayBeRefilling = true;
    }
    for (const fault of hand) {
      const [node, otherNode] = dice.shuffled(cluster.nodes) as [Member, Member];
      const victims = {
        node,
        otherNode,
        router: dice.pick(cluster.routers),
        coordinator: run.coordinatorLeader(),
      };
      run.say(
        fault.replace(/the (node|router|coordinator)\b/, (_, role: keyof Victims) => victims[role].name),
      );
      await strikes[fault]!(cluster, victims);
      await sleep(dice.between(0, 800));
    }
    await sleep(dice.between(1500, 3500));
    await cluster.heal();
    run.say('heal');
    await Promise.all([run.expectProgress(), sleep(dice.between(1000, 3000))]);
  }
}
