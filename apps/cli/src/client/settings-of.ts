const SETTINGS = [
  'dimension',
  'metric',
  'multi_tenant',
  'index',
  'quantization',
  'text_fields',
  'payload_indexes',
  'default_ttl_seconds',
  'tenant_quota',
  'embedder',
  'graph_schema',
];

/** The part of a collection that creates another like it. */
export function settingsOf(collection: object): object {
  return Object.fromEntries(Object.entries(collection).filter(([name]) => SETTINGS.includes(name)));
}
