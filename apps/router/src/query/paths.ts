/** Walks over edges that are in memory. Each yields undefined where it has only done some work, so it can be paused. */
import type { Edge } from '@nearcast/proto/internal';
import type { Hop } from '../graph/neighbourhood';

/** `hops` is valid until the next is asked for. */
export type Found = { id: string; hops: readonly Hop[] } | undefined;

interface Length {
  least: number;
  most: number;
}

type HopsOf = (id: string) => readonly Hop[];

/** The same for an edge from whichever end it was read. */
export function keyOf({ from, label, to }: Edge): string {
  return `${from.length} ${label.length} ${from}${label}${to}`;
}

/** Every path that takes no edge twice, and none of `used`. It may pass a point again. */
export function* pathsFrom(
  start: string,
  { least, most }: Length,
  hopsOf: HopsOf,
  used: readonly string[],
): Iterable<Found> {
  const hops: Hop[] = [];
  const keys: string[] = [];
  const taken = new Set(used);
  const stack = [{ choices: most > 0 ? hopsOf(start) : [], next: 0 }];
  if (least === 0) yield { id: start, hops };
  while (stack.length > 0) {
    const frame = stack.at(-1)!;
    const hop = frame.choices[frame.next++];
    if (hop === undefined) {
      stack.pop();
      if (hops.pop()) taken.delete(keys.pop()!);
      continue;
    }
    const key = keyOf(hop.edge);
    const isNew = !taken.has(key);
    if (isNew) {
      taken.add(key);
      keys.push(key);
      stack.push({ choices: hops.push(hop) < most ? hopsOf(hop.id) : [], next: 0 });
    }
    yield isNew && hops.length >= least ? { id: hop.id, hops } : undefined;
  }
}

/**
 * Each point that such a path ends at, once, without the paths. `least` is 0 or 1.
 *
 * Any other point is reached by a shortest path, which repeats nothing. The start is reached only around a cycle. Where
 * edges are followed both ways, that is an edge between two branches of the search, which is part of neither.
 */
export function* endsFrom(
  start: string,
  { least, most }: Length,
  hopsOf: HopsOf,
  isUndirected: boolean,
): Iterable<Found> {
  const reached = new Map<string, { depth: number; branch?: Hop; last?: Hop }>([[start, { depth: 0 }]]);
  let hasStart = least === 0;
  if (hasStart) yield { id: start, hops: [] };
  for (const [id, { depth, branch, last }] of reached) {
    for (const hop of depth < most ? hopsOf(id) : []) {
      const other = reached.get(hop.id);
      if (other === undefined) reached.set(hop.id, { depth: depth + 1, branch: branch ?? hop, last: hop });
      const closesCycle =
        other !== undefined &&
        !hasStart &&
        (isUndirected
          ? (id === start || other.branch !== branch) &&
            depth + other.depth < most &&
            (!last || keyOf(last.edge) !== keyOf(hop.edge))
          : hop.id === start);
      hasStart ||= closesCycle;
      yield other === undefined || closesCycle ? { id: closesCycle ? start : hop.id, hops: [] } : undefined;
    }
  }
}
