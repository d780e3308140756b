/** A graph in two arrays, and the plainest searches of it. */

export interface NaiveEdge {
  source: string;
  label: string;
  target: string;
  properties: Record<string, any>;
}

export type Direction = 'outgoing' | 'incoming' | 'both';

export interface NaiveRoute {
  starts: string[];
  direction: Direction;
  max_depth: number;
  max_nodes: number;
  edge_labels: string[];
  node_labels: string[];
}

export interface Visit {
  id: string;
  depth: number;
  start: string;
  edge?: NaiveEdge;
}

const byBytes = (a: string[], b: string[]) =>
  a.reduce((order, part, nth) => order || Buffer.compare(Buffer.from(part), Buffer.from(b[nth]!)), 0);
const isSame = (a: Omit<NaiveEdge, 'properties'>, b: NaiveEdge) =>
  a.source === b.source && a.label === b.label && a.target === b.target;

export class NaiveGraph {
  readonly points = new Map<string, Record<string, any>>();
  edges: NaiveEdge[] = [];

  add(edge: NaiveEdge): void {
    this.remove(edge);
    this.edges.push(edge);
    this.edges.sort((a, b) => byBytes([a.source, a.label, a.target], [b.source, b.label, b.target]));
  }

  remove(key: Omit<NaiveEdge, 'properties'>): boolean {
    const { length } = this.edges;
    this.edges = this.edges.filter((edge) => !isSame(key, edge));
    return this.edges.length < length;
  }

  delete(id: string): void {
    this.points.delete(id);
    this.edges = this.edges.filter(({ source, target }) => source !== id && target !== id);
  }

  /** The outgoing edges and then the incoming ones, each with its other end. A loop comes once. */
  hops(id: string, direction: Direction, labels: string[]): { edge: NaiveEdge; id: string }[] {
    const edges = this.edges.filter(({ label }) => labels.length === 0 || labels.includes(label));
    const outgoing = edges.filter(({ source }) => direction !== 'incoming' && source === id);
    const incoming = edges
      .filter((edge) => direction !== 'outgoing' && edge.target === id && !outgoing.includes(edge))
      .sort((a, b) => byBytes([a.label, a.source], [b.label, b.source]));
    return [
      ...outgoing.map((edge) => ({ edge, id: edge.target })),
      ...incoming.map((edge) => ({ edge, id: edge.source })),
    ];
  }

  breadthFirst(route: NaiveRoute): Visit[] {
    const visits: Visit[] = [...new Set(route.starts)]
      .filter((id) => this.points.has(id))
      .map((id) => ({ id, depth: 0, start: id }));
    for (const { id: from, depth, start } of visits) {
      for (const { id, edge } of this.next(from, depth, route))
        if (!visits.some((visit) => visit.id === id)) visits.push({ id, depth: depth + 1, start, edge });
    }
    return visits;
  }

  depthFirst(route: NaiveRoute): Visit[] {
    const visits: Visit[] = [];
    const least = new Map<string, number>();
    const enter = (visit: Visit) => {
      const { id, depth, start } = visit;
      if (depth >= (least.get(id) ?? Infinity)) return;
      if (!least.has(id)) visits.push(visit);
      least.set(id, depth);
      for (const hop of this.next(id, depth, route)) enter({ ...hop, depth: depth + 1, start });
    };
    for (const id of route.starts) if (this.points.has(id)) enter({ id, depth: 0, start: id });
    return visits;
  }

  /** Every path of up to `most` edges that takes none twice. */
  paths(
    from: string,
    direction: Direction,
    labels: string[],
    most: number,
    used: NaiveEdge[] = [],
  ): { id: string; edges: NaiveEdge[] }[] {
    const hops =
      most === 0 ? [] : this.hops(from, direction, labels).filter(({ edge }) => !used.includes(edge));
    const longer = hops.flatMap(({ id, edge }) =>
      this.paths(id, direction, labels, most - 1, [...used, edge]).map((path) => ({
        id: path.id,
        edges: [edge, ...path.edges],
      })),
    );
    return [{ id: from, edges: [] }, ...longer];
  }

  private next(from: string, depth: number, route: NaiveRoute) {
    const isAdmitted = (id: string) =>
      route.node_labels.length === 0 ||
      route.node_labels.some((label) => this.points.get(id)!._labels?.includes(label));
    return depth < route.max_depth
      ? this.hops(from, route.direction, route.edge_labels).filter(({ id }) => isAdmitted(id))
      : [];
  }
}
