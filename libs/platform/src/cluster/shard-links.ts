import type { ServiceDefinition } from '@nearcast/proto';
import type { ShardRecord, Topology } from '@nearcast/proto/internal';
import type { Call } from '../call';
import type { Api, Lane, Network } from '../network/network';
import { Status, StatusError } from '../status';
import { deletedShard, findShard, holdersOf, isDeleted } from './replicas';
import { DEFAULT_PATIENCE_MS, isUnavailable, retryUnavailable } from './retry';

export interface ShardRoute<S extends ServiceDefinition> {
  service: S;
  shard: number;
  /** `any` spreads calls over the replicas. */
  to: 'leader' | 'any';
  lane: Lane;
  /** How long to keep trying after the first failure. */
  patienceMs?: number;
}

/** How long reads pass over a replica that has just failed. */
const SHUN_MS = 1000;
/** One that is cut off from its peers takes seconds to refuse, and is shunned for this many times as long. */
const SLOW_REFUSAL_FACTOR = 5;
const LONGEST_SHUN_MS = 15_000;

/** What a caller has learned of one shard. */
interface Hints {
  leaderId: string | undefined;
  turn: number;
  shunnedUntil: Map<string, number>;
}

/** Reaches the replicas of shards, and follows their leaders. */
export class ShardLinks {
  private readonly hints = new Map<number, Hints>();

  constructor(
    private readonly network: Network,
    private readonly topology: () => Topology,
  ) {}

  /** `action` may run more than once, so it must be safe to repeat. */
  call<S extends ServiceDefinition, T>(
    route: ShardRoute<S>,
    call: Call,
    action: (api: Api<S>) => Promise<T>,
  ): Promise<T> {
    const attempt = (): Promise<T> => this.round(route, action);
    return attempt().catch((error: unknown) => {
      if (!isUnavailable(error)) throw error;
      const patienceMs = route.patienceMs ?? DEFAULT_PATIENCE_MS;
      return retryUnavailable(`shard ${route.shard}`, error, attempt, call, patienceMs);
    });
  }

  /** Asks each replica at most once, the most promising first. */
  private async round<S extends ServiceDefinition, T>(
    route: ShardRoute<S>,
    action: (api: Api<S>) => Promise<T>,
  ): Promise<T> {
    const topology = this.topology();
    const record = findShard(topology, route.shard);
    if (record === undefined) {
      if (isDeleted(topology, route.shard)) throw deletedShard(route.shard);
      throw new StatusError(Status.UNAVAILABLE, 'it has no replicas yet');
    }
    const hints = this.hintsOf(route.shard);
    const untried = holdersOf(record);
    let failure: StatusError | undefined;
    while (untried.length > 0) {
      const place = route.to === 'leader' ? likelyLeader(untried, hints) : nextReader(untried, record, hints);
      const nodeId = untried.splice(place, 1)[0]!;
      const { address } = topology.nodes.find((node) => node.id === nodeId)!;
      const askedAt = Date.now();
      try {
        const result = await action(this.network.connect(route.service, address, route.lane));
        if (route.to === 'leader') hints.leaderId = nodeId;
        return result;
      } catch (error) {
        if (!isUnavailable(error)) throw error;
        // "Ask the leader" explains less than whatever kept the leader from answering.
        if (failure === undefined || error.leaderId === undefined) failure = error;
        if (route.to === 'leader') hints.leaderId = error.leaderId;
        if (route.to === 'any' || error.reason === undefined) {
          hints.shunnedUntil.set(nodeId, Date.now() + shunMs(error, Date.now() - askedAt));
        }
      }
    }
    throw failure ?? new StatusError(Status.UNAVAILABLE, 'it has no replicas');
  }

  private hintsOf(shard: number): Hints {
    let hints = this.hints.get(shard);
    if (hints === undefined) {
      hints = { leaderId: undefined, turn: shard, shunnedUntil: new Map() };
      this.hints.set(shard, hints);
    }
    return hints;
  }
}

/** A peer that is down or silent fails later calls at once, so trying it again soon costs nothing. */
function shunMs(error: StatusError, waitedMs: number): number {
  if (error.reason !== 'not-leader') return SHUN_MS;
  return Math.min(Math.max(SLOW_REFUSAL_FACTOR * waitedMs, SHUN_MS), LONGEST_SHUN_MS);
}

function isShunned(nodeId: string, hints: Hints): boolean {
  const until = hints.shunnedUntil.get(nodeId);
  if (until === undefined) return false;
  if (until > Date.now()) return true;
  hints.shunnedUntil.delete(nodeId);
  return false;
}

function likelyLeader(nodeIds: readonly string[], hints: Hints): number {
  const known = nodeIds.findIndex((nodeId) => nodeId === hints.leaderId);
  if (known >= 0) return known;
  const healthy = nodeIds.findIndex((nodeId) => !isShunned(nodeId, hints));
  return Math.max(healthy, 0);
}

/** Replicas that are coming or going may take seconds to refuse. They are last in the list, and are asked last. */
function nextReader(nodeIds: readonly string[], { replicas }: ShardRecord, hints: Hints): number {
  const staying = nodeIds.findLastIndex((nodeId) => replicas.includes(nodeId)) + 1;
  let place = 0;
  for (let left = staying; left > 0; left--) {
    place = hints.turn++ % staying;
    if (!isShunned(nodeIds[place]!, hints)) break;
  }
  return place;
}
