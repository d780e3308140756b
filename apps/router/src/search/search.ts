import type { FusionStrategy, SearchRequest } from '@nearcast/proto';
import type { Eventual, SparseVector } from '@nearcast/proto/internal';

/**
 * What one ranking is made by. `name` is the request's field that holds it. A query that `embeds` the text of a
 * request is the first of its search, and has no vector until an embedder has given it one.
 */
export type SearchQuery =
  | { kind: 'dense'; name: string; vector: Float32Array; embeds?: SearchRequest }
  | { kind: 'text'; name: string; text: string }
  | { kind: 'sparse'; name: string; vector: SparseVector };

/** `weights` has one entry for each ranking. */
export type Fusion =
  | { strategy: 'rrf'; k: number; weights: readonly number[] }
  | { strategy: 'relative_score'; weights: readonly number[] }
  | { strategy: Extract<FusionStrategy, 'average' | 'maximum'> }
  | { strategy: 'weighted'; averageWeight: number; maximumWeight: number; hitWeight: number };

export interface Decay {
  path: string;
  halfLifeMs: number;
  originMs: number;
}

/** A valid search, with its defaults filled in. */
export interface Search {
  /** At least one, in the order of `fusion.weights`. */
  queries: readonly SearchQuery[];
  /** At least one, distinct, and by their internal names. */
  tenants: readonly string[];
  filter: Uint8Array | undefined;
  /** Present exactly if there are several queries. */
  fusion: Fusion | undefined;
  decay: Decay | undefined;
  /** k + offset. */
  end: number;
  offset: number;
  /** How many hits each ranking has at first, and how many it may have once decay has deepened it. */
  depth: number;
  greatestDepth: number;
  minScore: number;
  withPayload: boolean;
  withVector: boolean;
  /** The end-to-end target. 1 is an exact search. */
  recall: number;
  /** 0 leaves it to the shard's calibration. */
  ef: number;
  maxShards: number;
  eventual: Eventual | undefined;
  allowPartial: boolean;
  explain: boolean;
}

export const SEARCH_LIMITS = {
  tenants: 100,
  queries: 32,
  /** Tenants times queries times depth. */
  candidates: 1_000_000,
  /** Tenants times queries times the size of the filter, which each of them takes to the shards. */
  filterBytes: 64 << 20,
  ef: 100_000,
  weight: 1_000_000,
} as const;
