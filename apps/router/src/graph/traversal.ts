import type { Edge, Point } from '@nearcast/proto/internal';
import type { Pacer, Steps } from '../calls/pacer';
import type { Follow } from './graph-reader';
import type { Hop, Neighbourhood } from './neighbourhood';

/** Where points may turn out not to count, at least so many are read in a round. */
const LEAST_READ = 256;

export interface Visit {
  point: Point;
  depth: number;
  start: string;
  /** Undefined for a start. */
  edge: Edge | undefined;
}

export interface Route {
  follow: Follow;
  maxDepth: number;
  /** Starts included. */
  maxNodes: number;
  /** Whether a point beyond the starts may be visited. */
  admits: ((point: Point) => Steps<boolean>) | undefined;
}

/** One traversal. Its result is in `visits`. */
export class Traversal {
  readonly visits: Visit[] = [];
  truncated = false;
  /** The least depth at which each point has been reached, and Infinity for one that is not admitted. */
  private readonly depths = new Map<string, number>();

  constructor(
    private readonly graph: Neighbourhood,
    private readonly route: Route,
    private readonly pacer: Pacer,
  ) {}

  async breadthFirst(starts: readonly string[]): Promise<void> {
    const { graph, route, visits, depths, pacer } = this;
    await graph.load(starts, this.followAt(0));
    for (const id of starts) {
      const point = graph.point(id);
      if (point && !depths.has(id) && !this.visit({ point, depth: 0, start: id, edge: undefined })) return;
    }
    for (let first = 0, depth = 1; first < visits.length && depth <= route.maxDepth; depth++) {
      const level = visits.slice(first);
      first = visits.length;
      await graph.load(
        level.map(({ point }) => point.id),
        route.follow,
      );
      const steps = level.flatMap(({ point, start }) =>
        graph.hopsOf(point.id, route.follow).flatMap((hop) => (depths.has(hop.id) ? [] : { hop, start })),
      );
      const unread = [...new Set(steps.map(({ hop }) => hop.id))].filter((id) => !graph.has(id));
      const room = route.maxNodes - visits.length;
      // If they do not all fit, this is most likely the last level, and only its first points are needed.
      if (unread.length <= room) await graph.load(unread.splice(0), this.followAt(depth));
      for (const { hop, start } of steps) {
        if (pacer.due()) await pacer.pause();
        if (!graph.has(hop.id)) await graph.load(unread.splice(0, Math.max(room + 1, LEAST_READ)));
        const point = depths.has(hop.id) ? undefined : graph.endOf(hop);
        if (point === undefined || (route.admits && !(await this.admits(point)))) continue;
        if (!this.visit({ point, depth, start, edge: hop.edge })) return;
      }
    }
  }

  /**
   * A point that is reached again by a shorter path is not listed again, but its edges are followed again. So the depth
   * limit leaves out the same points as it does breadth first.
   */
  async depthFirst(starts: readonly string[]): Promise<void> {
    const { graph, route, depths, pacer } = this;
    await this.readAhead(starts);
    for (const start of starts) {
      const first = graph.point(start);
      if (first === undefined || depths.get(start) === 0) continue;
      if (!this.visit({ point: first, depth: 0, start, edge: undefined })) return;
      const stack = [await this.frameOf(start, 0)];
      while (stack.length > 0) {
        if (pacer.due()) await pacer.pause();
        const frame = stack.at(-1)!;
        const hop = frame.hops[frame.next++];
        const depth = stack.length;
        if (hop === undefined) {
          stack.pop();
          continue;
        }
        const known = depths.get(hop.id);
        if (known !== undefined && (known <= depth || known === Infinity)) continue;
        if (!graph.has(hop.id))
          await graph.load(frame.hops.slice(frame.next - 1, frame.next + LEAST_READ).map(({ id }) => id));
        const point = graph.endOf(hop);
        if (point === undefined || (known === undefined && route.admits && !(await this.admits(point))))
          continue;
        if (!this.visit({ point, depth, start, edge: hop.edge })) return;
        stack.push(await this.frameOf(hop.id, depth));
      }
    }
  }

  /** Reads level by level for as long as all of a level may be needed. Beyond that, points are read as they are met. */
  private async readAhead(starts: readonly string[]): Promise<void> {
    const { graph, route } = this;
    for (let level = [...starts], depth = 0; level.length > 0; depth++) {
      const follow = this.followAt(depth);
      await graph.load(level, follow);
      const next = follow ? level.flatMap((id) => graph.hopsOf(id, follow).map((hop) => hop.id)) : [];
      level = [...new Set(next)].filter((id) => !graph.has(id));
      if (graph.size + level.length > route.maxNodes) return;
    }
  }

  private async frameOf(id: string, depth: number): Promise<{ hops: readonly Hop[]; next: number }> {
    const follow = this.followAt(depth);
    if (follow && !this.graph.has(id, follow)) await this.graph.load([id], follow);
    return { hops: follow ? this.graph.hopsOf(id, follow) : [], next: 0 };
  }

  private followAt(depth: number): Follow | undefined {
    return depth < this.route.maxDepth ? this.route.follow : undefined;
  }

  private async admits(point: Point): Promise<boolean> {
    if (await this.pacer.run(this.route.admits!(point))) return true;
    this.depths.set(point.id, Infinity);
    return false;
  }

  /** Returns false if there is no room for the point. */
  private visit(visit: Visit): boolean {
    const { id } = visit.point;
    if ((this.depths.get(id) ?? Infinity) === Infinity) {
      if (this.visits.length >= this.route.maxNodes) return !(this.truncated = true);
      this.visits.push(visit);
    }
    this.depths.set(id, visit.depth);
    return true;
  }
}
