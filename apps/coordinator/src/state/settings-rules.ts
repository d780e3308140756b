/** What must hold of a collection's settings together. It is decided in the log, where changes take turns. */
import { LIMITS } from '@nearcast/platform';
import type { CollectionSettings, UpdateCollectionRequest } from '@nearcast/proto/internal';

interface OnPath {
  path: string;
}

export function changedSettings(
  before: CollectionSettings,
  change: UpdateCollectionRequest,
): CollectionSettings {
  const graphSchema = change.graphSchema ?? before.graphSchema;
  return {
    ...before,
    type: change.type ?? before.type,
    m: change.m ?? before.m,
    efConstruction: change.efConstruction ?? before.efConstruction,
    quantization: change.quantization ?? before.quantization,
    textFields: changedList(before.textFields, change.textFields, change.dropTextFields),
    payloadIndexes: changedList(before.payloadIndexes, change.payloadIndexes, change.dropPayloadIndexes),
    defaultTtlSeconds: change.defaultTtlSeconds ?? before.defaultTtlSeconds,
    tenantQuota: change.tenantQuota ?? before.tenantQuota,
    embedder: change.embedder ?? before.embedder,
    graphSchema:
      graphSchema && graphSchema.nodeLabels.length + graphSchema.edgeLabels.length > 0
        ? graphSchema
        : undefined,
  };
}

/** A replacement keeps its place, so that repeating a setting changes nothing and rebuilds nothing. */
function changedList<Entry extends OnPath>(before: Entry[], added: Entry[], dropped: string[]): Entry[] {
  const byPath = new Map([...before, ...added].map((entry) => [entry.path, entry]));
  for (const path of dropped) byPath.delete(path);
  return [...byPath.values()];
}

/** Vectors by two models, or of two fields, cannot be compared. */
export function flawOfNewEmbedder(
  { embedder: before }: CollectionSettings,
  { embedder }: UpdateCollectionRequest,
): string | undefined {
  if (before === undefined || embedder === undefined) return undefined;
  const changed = (['model', 'path'] as const).find((key) => embedder[key] !== before[key]);
  if (changed === undefined) return undefined;
  return (
    `embedder would have the ${changed} ${JSON.stringify(embedder[changed])}, but the collection's vectors go by ` +
    `${JSON.stringify(before[changed])}; create a new collection for it`
  );
}

export function flawOfDrops(before: CollectionSettings, change: UpdateCollectionRequest): string | undefined {
  return (
    flawOfDrop('text_fields', before.textFields, change.dropTextFields) ??
    flawOfDrop('payload_indexes', before.payloadIndexes, change.dropPayloadIndexes)
  );
}

function flawOfDrop(list: string, entries: OnPath[], dropped: string[]): string | undefined {
  const paths = entries.map((entry) => entry.path);
  const unknown = dropped.find((path) => !paths.includes(path));
  if (unknown === undefined) return undefined;
  return `drop_${list} has ${JSON.stringify(unknown)}, but the paths of the collection's ${list} are ${JSON.stringify(paths)}`;
}

export function flawOfSettings(settings: CollectionSettings): string | undefined {
  const { maxPoints = 0, maxBytes = 0 } = settings.tenantQuota ?? {};
  if (!settings.multiTenant && maxPoints + maxBytes > 0) {
    return 'tenant_quota is set, but the collection is not multi_tenant';
  }
  return (
    flawOfVectors(settings) ??
    flawOfLength('text_fields', settings.textFields, LIMITS.textFields) ??
    flawOfLength('payload_indexes', settings.payloadIndexes, LIMITS.payloadIndexes)
  );
}

function flawOfVectors({
  dimension,
  metric,
  type,
  quantization,
  embedder,
}: CollectionSettings): string | undefined {
  const isBits = metric === 'hamming' || metric === 'jaccard';
  if (dimension === 0) {
    // The plain choices pass, because clients fill them in as defaults.
    const needless = (setting: string): string =>
      `${setting}, but a collection of dimension 0 has no vectors`;
    if (isBits) return needless(`metric is ${metric}`);
    if (type === 'ivf') return needless('index.type is ivf');
    if (quantization !== 'int8' && quantization !== 'float32') {
      return needless(`quantization is ${quantization}`);
    }
  }
  if (isBits && embedder !== undefined) return `metric is ${metric}, but an embedder's vectors are not bits`;
  if (isBits && quantization !== 'binary') {
    return `quantization is ${quantization}, but vectors under ${metric} are bits already; leave it out`;
  }
  return undefined;
}

function flawOfLength(list: string, entries: OnPath[], limit: number): string | undefined {
  if (entries.length <= limit) return undefined;
  return `the collection would have ${entries.length} ${list}, but the limit is ${limit}`;
}
