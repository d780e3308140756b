/** Tells the rows of edges from those of points. */
import { PayloadBuilder } from '../points/payload';
import { nameOf, objectOf } from '../points/point-maker';
import type { Roles } from '../points/roles';
import {
  type BadRow,
  orBadRow,
  quote,
  type Row,
  RowError,
  shown,
  type Value,
  type ValueObject,
} from '../table';
import { type Edge, EDGE_KEY } from './edge';
import type { EdgeSpool } from './edge-spool';

/** How a table leaves a cell out. */
const isBlank = (value: Value | undefined): value is undefined | null | '' => (value ?? '') === '';

/** Puts each edge in the spool, and passes on the other rows, bad edges among them. */
export async function* withoutEdges(
  rows: AsyncIterable<Row | BadRow>,
  roles: Roles,
  idPrefix: string,
  spool: EdgeSpool,
): AsyncGenerator<Row | BadRow> {
  for await (const row of rows) {
    if ('problem' in row || isBlank(row.fields.get(EDGE_KEY))) {
      if ('fields' in row) row.fields.delete(EDGE_KEY);
      yield row;
      continue;
    }
    const { place, fields } = row;
    const made = orBadRow(place, () => ({ place, edge: edgeOf(fields, roles, idPrefix) }));
    if ('problem' in made) yield made;
    else await spool.add(made);
  }
}

function edgeOf(fields: Row['fields'], roles: Roles, idPrefix: string): Edge {
  let tenant: string | undefined;
  for (const [column, value] of fields) {
    if (column === EDGE_KEY || isBlank(value) || roles.of(column) === 'dropped') continue;
    if (roles.of(column) !== 'tenant')
      throw new RowError(
        `the row of an edge can have a tenant beside ${EDGE_KEY}, but it has ${quote(column)}`,
      );
    tenant = nameOf('tenant', value);
  }
  const { source, label, target, properties, ...others } = objectIn(EDGE_KEY, fields.get(EDGE_KEY)!);
  const [other] = Object.keys(others);
  if (other !== undefined)
    throw new RowError(`an edge has source, label, target and properties, but this one has ${quote(other)}`);
  return {
    tenant,
    source: idPrefix + partOf('source', source),
    label: partOf('label', label),
    target: idPrefix + partOf('target', target),
    properties: isBlank(properties) ? undefined : exact(objectIn('properties', properties), roles),
  };
}

function objectIn(field: string, value: Value): ValueObject {
  const object = objectOf(value);
  if (object === undefined)
    throw new RowError(`${field} is ${shown(value)}, but must be an object or its JSON`);
  return object;
}

function partOf(role: string, value: Value | undefined): string {
  if (isBlank(value)) throw new RowError(`the edge has no ${role}`);
  return nameOf(role, value);
}

/** Their numbers follow the rules of a payload's. */
function exact(properties: ValueObject, roles: Roles): ValueObject {
  const builder = new PayloadBuilder(roles);
  for (const [key, value] of Object.entries(properties)) builder.add(key, value, key);
  return builder.build();
}
