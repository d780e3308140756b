import { compareIds } from '@nearcast/engine';
import { edgeBytes, pointBytes } from '@nearcast/platform';
import type { Edge, Point } from '@nearcast/proto/internal';
import { isEnd } from './edges';
import type { Contents, Follow, GraphReader } from './graph-reader';

/** About what the objects around an edge or a point take. */
const ENTRY_BYTES = 192;

/** An edge, as it is followed from one of its ends. */
export interface Hop {
  edge: Edge;
  /** The other end. */
  id: string;
  birth: number;
}

/**
 * The part of a graph that a call has read. A level's points and their edges are asked for together, before it is known
 * whether the edges that lead to them still hold. That is what keeps a traversal to one round a level.
 */
export class Neighbourhood {
  /** Undefined for one that does not exist. */
  private readonly points = new Map<string, Point | undefined>();
  private readonly hops = new Map<Follow, Map<string, Hop[]>>();

  constructor(
    private readonly reader: GraphReader,
    private readonly contents: Contents,
    private readonly charge: (bytes: number) => void,
  ) {}

  get size(): number {
    return this.points.size;
  }

  has(id: string, follow?: Follow): boolean {
    return follow ? this.hops.get(follow)?.has(id) === true : this.points.has(id);
  }

  point(id: string): Point | undefined {
    return this.points.get(id);
  }

  /** Outgoing ones first, then by label and id. The point's edges must be loaded. */
  hopsOf(id: string, follow: Follow): readonly Hop[] {
    return this.hops.get(follow)!.get(id)!;
  }

  /** Where a hop leads, if its edge exists. That point must be loaded. */
  endOf({ id, birth }: Hop): Point | undefined {
    const point = this.points.get(id);
    return isEnd(point, birth) ? point : undefined;
  }

  /** Reads what is missing of some points, and with `follow` of their edges, in one round. */
  async load(wanted: Iterable<string>, follow?: Follow): Promise<void> {
    const { points, reader } = this;
    const distinct = [...new Set(wanted)];
    const ids = distinct.filter((id) => !points.has(id));
    const around = follow ? distinct.filter((id) => !this.has(id, follow)) : [];
    const sides = new Map(around.map((id): [string, [Edge[], Edge[]]] => [id, [[], []]]));
    this.charge(ENTRY_BYTES * (ids.length + around.length));
    for (const id of ids) points.set(id, undefined);
    await reader.round(reader.requests(ids, this.contents, around, follow), (page) => {
      let bytes = 0;
      for (const point of page.points) {
        points.set(point.id, point);
        bytes += pointBytes(point);
      }
      for (const [side, edges] of [page.outgoing, page.incoming].entries()) {
        for (const edge of edges) {
          sides.get(side === 0 ? edge.from : edge.to)![side]!.push(edge);
          bytes += ENTRY_BYTES + edgeBytes(edge);
        }
      }
      this.charge(bytes);
    });
    if (follow === undefined) return;
    const known = this.hops.get(follow) ?? new Map<string, Hop[]>();
    this.hops.set(follow, known);
    for (const [id, [outgoing, incoming]] of sides)
      known.set(id, hopsFrom(points.get(id), outgoing, incoming, follow));
  }
}

function hopsFrom(
  point: Point | undefined,
  outgoing: Edge[],
  incoming: Edge[],
  { direction }: Follow,
): Hop[] {
  const hops: Hop[] = [];
  for (const edge of outgoing)
    if (isEnd(point, edge.fromBirth)) hops.push({ edge, id: edge.to, birth: edge.toBirth });
  // Each shard's are in order already.
  incoming.sort((a, b) => compareIds(a.label, b.label) || compareIds(a.from, b.from));
  for (const edge of incoming) {
    const isRepeat = direction === 'both' && edge.from === edge.to;
    if (!isRepeat && isEnd(point, edge.toBirth)) hops.push({ edge, id: edge.from, birth: edge.fromBirth });
  }
  return hops;
}
