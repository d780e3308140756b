const MIB = 1024 * 1024;

/** The bounds of the public API. */
export const LIMITS = {
  /** In a cluster. */
  collections: 20_000,
  /** An id, a tenant, or the name of a sparse vector. */
  idBytes: 512,
  dimension: 16_384,
  payloadBytes: MIB,
  payloadDepth: 32,
  /** The sparse vectors of one point, and the values of each. */
  sparseVectors: 16,
  sparseValues: 16_384,
  labelBytes: 128,
  /** The labels that a read may ask for, those of each kind in a schema, and those that it lets an edge's end have. */
  askedLabels: 64,
  schemaLabels: 256,
  endLabels: 16,
  propertiesBytes: 64 * 1024,
  filterBytes: 16 * MIB,
  /** Of one collection. */
  payloadIndexes: 64,
  textFields: 16,
  /** Of a field whose values are counted. */
  distinctValues: 100_000,
  requestBytes: 64 * MIB,
  requestPoints: 50_000,
  /** `k` + `offset` of a search, and the `limit` of a page. */
  results: 10_000,
  /** The stored vectors and payloads that one update may rewrite on one shard. */
  updatedBytes: 256 * MIB,
  replyBytes: 128 * MIB,
} as const;
