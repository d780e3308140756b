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

const beyond = ({ share }: Host, surplus: number): number =>
  Math.max(0, Math.abs(surplus) - Math.round(STOP_TOLERANCE * share));

/** Evens the weight on nodes by the moves that copy least. None of them crowds a shard into fewer zones. */
export class ReplicaEvening implements Holders<Host> {
  readonly all: readonly Host[];

  constructor(private readonly layout: ReplicaLayout) {
    this.all = layout.open;
  }

  distance({ surplus, share }: Host): number {
    return share === 0 ? 0 : Math.abs(surplus) / share;
  }

  improve(host: Host, margin: Margin): boolean {
    let best: Move | undefined;
    for (const other of this.all) {
      const [from, to] = host.surplus > 0 ? [host, other] : [other, host];
      const spare = from.surplus - to.surplus;
      if (spare <= 0) continue;
      for (const group of from.groups) {
        const needed = Math.max(margin.ofShare * host.share, margin.ofMoved * group.weight);
        if (spare - group.weight <= needed || !mayMove(group, from, to)) continue;
        const move = rate(group, from, to);
        if (best === undefined || (move.yieldPerByte - best.yieldPerByte || move.gain - best.gain) > 0) best = move;
      }
    }
    if (best !== undefined) this.layout.move(best.group, best.from, best.to);
    return best !== undefined;
  }
}

function mayMove(group: Group, from: Host, to: Host): boolean {
  const { members, isFrozen } = group;
  if (isFrozen || to.groups.has(group) || !members.every(({ isOpen }) => isOpen)) return false;
  return zoneMates(members, to, from) <= zoneMates(members, from);
}

function rate(group: Group, from: Host, to: Host): Move {
  const { weight, before } = group;
  const mended =
    beyond(from, from.surplus) -
    beyond(from, from.surplus - weight) +
    beyond(to, to.surplus) -
    beyond(to, to.surplus + weight);
  const isCopied = before.includes(from) && !before.includes(to);
  const yieldPerByte = mended / (isCopied ? weight : COST_OF_REDRAFT * weight);
  return { group, from, to, yieldPerByte, gain: weight * (from.surplus - to.surplus - weight) };
}
