const MIB = 1024 * 1024;

/** The bounds of the public API. */
export const LIMITS = {
  idBytes: 512,
  dimension: 16_384,
  payloadBytes: MIB,
  payloadDepth: 32,
  requestBytes: 64 * MIB,
  requestPoints: 50_000,
  /** `k` + `offset` of a search, and the `limit` of a scroll. */
  results: 10_000,
  /** The stored vectors and payloads that one update may rewrite on one shard. */
  updatedBytes: 256 * MIB,
  replyBytes: 128 * MIB,
} as const;
