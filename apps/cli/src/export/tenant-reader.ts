import { type Edge, jsonText, type Point, SortedIds, type ValueObject } from '@nearcast/tables';
import type { CollectionCalls, StoredPoint } from '../client/collection-calls';
import { readingAhead } from './read-ahead';

const PAGE_POINTS = 500;
const PAGE_EDGES = 2000;

/** A part of an export. */
export interface Page {
  points: Point[];
  edges: Edge[];
  /** The edges that are left out, since only one of their ends is in the export. */
  cutEdges: number;
}

export interface PointPage {
  points: StoredPoint[];
  next_cursor: string;
}

export interface EdgePage {
  edges: Edge[];
  next_cursor: string;
}

export const NO_EDGES: EdgePage = { edges: [], next_cursor: '' };

/** Reads the points of one tenant, or of a collection without tenants, and then the edges between those. */
export class TenantReader {
  /** The first pages, if they were read ahead. */
  firstPoints: PointPage | undefined;
  firstEdges: EdgePage | undefined;

  constructor(
    private readonly calls: CollectionCalls,
    private readonly tenant: string | undefined,
    private readonly filter: ValueObject | undefined,
  ) {}

  points(cursor = ''): Promise<PointPage> {
    const { tenant, filter } = this;
    return this.calls.points(
      'scroll',
      jsonText({ tenant, filter, cursor, limit: PAGE_POINTS, with_vector: true }),
    );
  }

  edges(cursor = ''): Promise<EdgePage> {
    return this.calls.edges('list', { tenant: this.tenant, cursor, limit: PAGE_EDGES });
  }

  async *pages(): AsyncIterable<Page> {
    const { tenant } = this;
    const [firstPoints, firstEdges] = await Promise.all([
      this.firstPoints ?? this.points(),
      this.firstEdges ?? this.edges(),
    ]);
    const written =
      firstEdges.edges.length > 0 || firstEdges.next_cursor !== '' ? new SortedIds() : undefined;
    try {
      for await (const { points } of readingAhead(firstPoints, (cursor) => this.points(cursor))) {
        await written?.add(points.map(({ id }) => id));
        yield { points: points.map((point) => pointOf(point, tenant)), edges: [], cutEdges: 0 };
      }
      if (written === undefined) return;
      for await (const { edges } of readingAhead(firstEdges, (cursor) => this.edges(cursor))) {
        const ends = await written.among(edges.flatMap(({ source, target }) => [source, target]));
        const whole = edges.filter(({ source, target }) => ends.has(source) && ends.has(target));
        const cut = edges.filter(({ source, target }) => ends.has(source) !== ends.has(target));
        yield { points: [], edges: whole.map((edge) => edgeOf(edge, tenant)), cutEdges: cut.length };
      }
    } finally {
      await written?.close();
    }
  }
}

function edgeOf({ source, label, target, properties = {} }: Edge, tenant: string | undefined): Edge {
  return {
    tenant,
    source,
    label,
    target,
    properties: Object.keys(properties).length > 0 ? properties : undefined,
  };
}

/** A life of 0 is written too, so that a collection's default does not shorten it. Bits are the vector's 0 and 1. */
function pointOf(
  { id, vector, sparse, ttl_seconds, payload }: StoredPoint,
  tenant: string | undefined,
): Point {
  return {
    id,
    tenant,
    vector: vector.length > 0 ? Float32Array.from(vector) : undefined,
    sparse: Object.keys(sparse).length > 0 ? sparse : undefined,
    ttl_seconds,
    payload,
  };
}
