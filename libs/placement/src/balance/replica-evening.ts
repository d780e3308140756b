import type { Holders, Margin } from './even-out';
import { STOP_TOLERANCE } from './model';
import { type Group, type Host, type ReplicaLayout, zoneMates } from './replica-layout';

interface Move {
  group: Group;
  from: Host;
  to: Host;
  /** The weight that it brings within the stop tolerance, for each byte that it copies. */
  yieldPerByte: number;
  /** How much it lowers the sum of squares. */
  gain: number;
}

/** A replica that the draft has only just placed is almost free to place elsewhere. */
const COST_OF_REDRAFT = 1e-3;

/** A move is sought among this many of the nodes that err furthest the other way, and have one to offer. */
const PARTNERS = 16;

const { abs, max, round } = Math;

const isCopied = ({ before }: Group, from: Host, to: Host): boolean =>
  before.includes(from) && !before.includes(to);

const beyond = ({ share }: Host, surplus: number): number =>
  max(0, abs(surplus) - round(STOP_TOLERANCE * share));

/** Evens the weight on nodes by the moves that copy least. None of them crowds a shard into fewer zones. */
export class ReplicaEvening implements Holders<Host> {
  readonly all: readonly Host[];

  /** Unless it `mayCopy`, it only revises what the draft has changed already. */
  constructor(
    private readonly layout: ReplicaLayout,
    private readonly mayCopy: boolean,
  ) {
    this.all = layout.open;
  }

  distance({ surplus, share }: Host): number {
    return share === 0 ? 0 : abs(surplus) / share;
  }

  improve(host: Host, margin: Margin): boolean {
    let best: Move | undefined;
    let offers = 0;
    const sign = host.surplus > 0 ? 1 : -1;
    for (const other of this.all.toSorted((a, b) => sign * (a.surplus - b.surplus))) {
      const [from, to] = sign > 0 ? [host, other] : [other, host];
      const spare = from.surplus - to.surplus;
      if (spare <= 0 || offers === PARTNERS) break;
      let hasOffer = false;
      for (const group of from.groups) {
        const needed = max(margin.ofShare * host.share, margin.ofMoved * group.weight);
        if (spare - group.weight <= needed || (!this.mayCopy && isCopied(group, from, to))) continue;
        if (!mayMove(group, from, to)) continue;
        hasOffer = true;
        const move = rate(group, from, to);
        if (best === undefined || (move.yieldPerByte - best.yieldPerByte || move.gain - best.gain) > 0)
          best = move;
      }
      if (hasOffer) offers++;
    }
    if (best !== undefined) this.layout.move(best.group, best.from, best.to);
    return best !== undefined;
  }
}

function mayMove(group: Group, from: Host, to: Host): boolean {
  const { members, isFrozen } = group;
  if (isFrozen || to.isFull || to.groups.has(group) || !members.every(({ isOpen }) => isOpen)) return false;
  return zoneMates(members, to, from) <= zoneMates(members, from);
}

function rate(group: Group, from: Host, to: Host): Move {
  const { weight } = group;
  const mended =
    beyond(from, from.surplus) -
    beyond(from, from.surplus - weight) +
    beyond(to, to.surplus) -
    beyond(to, to.surplus + weight);
  const yieldPerByte = mended / (isCopied(group, from, to) ? weight : COST_OF_REDRAFT * weight);
  return { group, from, to, yieldPerByte, gain: weight * (from.surplus - to.surplus - weight) };
}
