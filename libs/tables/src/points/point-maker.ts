/** Turns a row into a point. Keys are looked at row by row, since JSON's may differ from one to the next. */
import { createHash } from 'node:crypto';
import { jsonText, tryJson } from '../json-text';
import {
  FileError,
  isObject,
  quote,
  type Row,
  RowError,
  shown,
  type Value,
  type ValueObject,
} from '../table';
import { PayloadBuilder } from './payload';
import type { Point, SparseVectors } from './point';
import type { Role, Roles } from './roles';
import { vectorOf } from './vector-text';

/** Where ids come from. A row that has one of its own always keeps it. */
export type IdSource = 'column' | 'number' | 'content';

export interface Layout {
  roles: Roles;
  /** The columns of a vector that has one for each value. */
  spread: string[];
  ids: IdSource;
  idPrefix: string;
  idOffset: number;
  /** Otherwise `bits` is a column like any other. */
  takesBits: boolean;
}

const CONTENT_ID_DIGITS = 32;

export class PointMaker {
  private readonly spread: Set<string>;

  constructor(private readonly layout: Layout) {
    this.spread = new Set(layout.spread);
  }

  /** @param number Counts the file's rows from 0, bad ones too. */
  make({ place, fields }: Row, number: number): Point {
    const { roles, spread, idPrefix } = this.layout;
    const point: Point = { id: '', payload: {} };
    const payload = new PayloadBuilder(roles);
    const taken = new Map<Role, string>();
    for (const [column, value] of fields) {
      if (this.spread.has(column)) continue;
      const role = roles.of(column);
      if (role === 'id' || role === 'vector' || role === 'text' || role === 'tenant') {
        const rival = taken.get(role);
        if (rival !== undefined) throw new FileError(`${place}: ${rivalry(role, rival, column)}`);
        taken.set(role, column);
      }
      if (!this.take(point, payload, role, column, value)) payload.add(column, value, column);
    }
    if (spread.length > 0) point.vector = vectorOf(spread.map((column) => fields.get(column) ?? null));
    point.payload = payload.build();
    point.id = idPrefix + (point.id || this.madeId(point, number));
    return point;
  }

  /** False if the value is for the payload, under its column's name. */
  private take(point: Point, payload: PayloadBuilder, role: Role, column: string, value: Value): boolean {
    if (value === null && role !== 'text') return role !== 'plain';
    switch (role) {
      case 'id':
      case 'tenant':
        if (value !== '') point[role] = nameOf(role, value);
        return true;
      case 'vector':
        takeVectors(point, value);
        return true;
      case 'text':
        payload.add('text', value, column);
        return true;
      case 'object': {
        const object = objectOf(value);
        for (const [key, item] of Object.entries(object ?? {})) payload.add(key, item, column);
        return object !== undefined;
      }
      case 'sparse': {
        const sparse = sparseOf(objectOf(value));
        if (sparse !== undefined) point.sparse = { ...point.sparse, ...sparse };
        return sparse !== undefined;
      }
      case 'bits':
        if (this.layout.takesBits && typeof value === 'string') point.bits = value;
        return point.bits !== undefined;
      case 'ttl':
        point.ttl_seconds = lifeOf(value);
        return true;
      case 'dropped':
        return true;
      case 'plain':
        return false;
    }
  }

  private madeId({ vector, bits, sparse, payload }: Point, number: number): string {
    if (this.layout.ids === 'column') throw new RowError('the row has no id');
    if (this.layout.ids === 'number') return String(this.layout.idOffset + number);
    // A change to this recipe would make a file that was imported before add all its rows again.
    const hash = createHash('sha256').update(jsonText({ bits, sparse, payload }, true));
    return hash
      .update(vector ?? '')
      .digest('hex')
      .slice(0, CONTENT_ID_DIGITS);
  }
}

export function rivalry(role: string, first: string, second: string): string {
  return `both ${quote(first)} and ${quote(second)} could be the ${role}; choose with --${role}-column`;
}

export function nameOf(role: string, value: Value): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'bigint' || Number.isSafeInteger(value) || value === 2 ** 53) return jsonText(value);
  if (isObject(value) && typeof value.$oid === 'string') return value.$oid;
  throw new RowError(`the ${role} is ${shown(value)}, but must be text or an exact integer`);
}

function lifeOf(value: Value): number {
  const seconds = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
  if (typeof seconds === 'number' && seconds >>> 0 === seconds) return seconds;
  throw new RowError(`ttl_seconds is ${shown(value)}, but must be a whole number of seconds below 2^32`);
}

export function objectOf(value: Value): ValueObject | undefined {
  const object = typeof value === 'string' && value.startsWith('{') ? tryJson(value) : value;
  return isObject(object) ? object : undefined;
}

const isSparse = (value: Value): boolean =>
  isObject(value) && Array.isArray(value.indices) && Array.isArray(value.values);

/** Vectors by name, or one without a name as Pinecone has it. */
function sparseOf(object: ValueObject | undefined): SparseVectors | undefined {
  if (object === undefined) return undefined;
  const named = isSparse(object) ? { sparse: object } : object;
  if (!Object.values(named).every(isSparse)) return undefined;
  for (const [name, { indices, values }] of Object.entries(named as SparseVectors)) {
    const isSound =
      indices.every((index) => typeof index === 'number' && index >>> 0 === index) &&
      values.every((value) => typeof value === 'number' && Number.isFinite(Math.fround(value)));
    if (!isSound || new Set(indices).size !== values.length || indices.length !== values.length)
      throw new RowError(
        `the sparse vector ${quote(name)} needs distinct whole indices below 2^32, and a finite value for each`,
      );
  }
  return named as SparseVectors;
}

/** An object holds vectors by name, as Qdrant has them. */
function takeVectors(point: Point, value: Value): void {
  let dense = [value];
  if (isObject(value)) {
    const sparse = Object.entries(value).filter(([, item]) => isSparse(item));
    if (sparse.length > 0) point.sparse = { ...point.sparse, ...sparseOf(Object.fromEntries(sparse)) };
    dense = Object.values(value).filter((item) => !isSparse(item));
    if (dense.length > 1)
      throw new RowError(`the row has ${dense.length} named vectors, but a point has one dense vector`);
  }
  const vector = vectorOf(dense[0] ?? []);
  if (vector.length > 0) point.vector = vector;
}
