/** The labels of points and edges, and the schema that may restrict them. */
import { payloadReader } from '@nearcast/engine';
import { LIMITS } from '@nearcast/platform';
import type { JsonValue } from '@nearcast/proto';
import type { CollectionSpec, GraphSchema } from '@nearcast/proto/internal';
import { LABELS } from '@nearcast/query';
import { checkCount } from './fields';
import { quote, Refusal } from './refusal';

const readLabels = payloadReader([[LABELS]]);

export function checkLabel(field: string, label: string): void {
  const bytes = Buffer.byteLength(label);
  if (bytes === 0 || bytes > LIMITS.labelBytes)
    throw new Refusal(`${field} has ${bytes} bytes, but must have 1 to ${LIMITS.labelBytes}`);
}

/** A single label may stand without an array. */
export function labelsOf(payload: Uint8Array | undefined): JsonValue[] {
  return [(payload && readLabels(payload)[LABELS]) ?? []].flat();
}

/** The payload has passed `checkPayload`. */
export function checkNodeLabels(payload: Uint8Array, spec: CollectionSpec): void {
  if (spec.settings.graphSchema === undefined) return;
  for (const label of labelsOf(payload)) {
    if (typeof label !== 'string') throw new Refusal(`payload.${LABELS} must be an array of strings`, true);
    checkAllowed(`payload.${LABELS}`, label, 'node_labels', spec);
  }
}

/** The distinct labels that a read asks for. */
export function parseAskedLabels(
  field: string,
  labels: string[],
  kind: 'node_labels' | 'edge_labels',
  spec: CollectionSpec,
): string[] {
  checkCount(field, labels.length, LIMITS.askedLabels);
  for (const [position, label] of labels.entries()) {
    checkLabel(`${field}[${position}]`, label);
    checkAllowed(field, label, kind, spec);
  }
  return [...new Set(labels)];
}

export function checkAllowed(
  field: string,
  label: string,
  kind: 'node_labels' | 'edge_labels',
  spec: CollectionSpec,
): void {
  const schema = spec.settings.graphSchema;
  if (schema === undefined) return;
  if (
    kind === 'node_labels'
      ? schema.nodeLabels.includes(label)
      : schema.edgeLabels.some(({ name }) => name === label)
  )
    return;
  const problem = `which is not among the ${kind} in the graph_schema of collection ${quote(spec.name)}`;
  throw new Refusal(`${field} has ${quote(label)}, ${problem}`, true);
}

export function checkGraphSchema({ nodeLabels, edgeLabels }: GraphSchema): void {
  const checkList = (
    field: string,
    labels: readonly string[],
    limit: number,
    known?: readonly string[],
  ): void => {
    checkCount(field, labels.length, limit);
    for (const [position, label] of labels.entries()) {
      checkLabel(`${field}[${position}]`, label);
      if (labels.indexOf(label) < position) throw new Refusal(`${field} has ${quote(label)} twice`);
      if (known?.includes(label) === false)
        throw new Refusal(`${field} has ${quote(label)}, but node_labels does not`);
    }
  };
  checkList('graph_schema.node_labels', nodeLabels, LIMITS.schemaLabels);
  checkList(
    'graph_schema.edge_labels',
    edgeLabels.map(({ name }) => name),
    LIMITS.schemaLabels,
  );
  for (const [position, { sourceLabels, targetLabels }] of edgeLabels.entries()) {
    checkList(
      `graph_schema.edge_labels[${position}].source_labels`,
      sourceLabels,
      LIMITS.endLabels,
      nodeLabels,
    );
    checkList(
      `graph_schema.edge_labels[${position}].target_labels`,
      targetLabels,
      LIMITS.endLabels,
      nodeLabels,
    );
  }
}
