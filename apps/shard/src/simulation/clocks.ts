import type { StateMachine } from '@nearcast/raft';
import type { World } from '@nearcast/raft/simulation';
import type { NodeClock } from '../state/clock';

/** The production pauses, and lives of a few seconds, suit an election timeout of this length. */
const REAL_ELECTION_MS = 1000;
const DAY_MS = 86_400_000;
/** Across a restart a jump may pass for time, and all of a run's must stay within the life of a request's result. */
const LONGEST_JUMP_MS = 30_000;

type Surroundings = Pick<World<StateMachine<unknown>>, 'random' | 'timeline' | 'electionMs' | 'note'>;

/** The nodes' clocks. Their wall clocks are days apart, and jump both ways whether the node is up or down. */
export class Clocks {
  jumps = 0;
  private readonly skewsMs = new Map<string, number>();

  constructor(private readonly world: Surroundings) {}

  /** The true time, as the production code counts it. */
  get nowMs(): number {
    return (this.world.timeline.nowMs * REAL_ELECTION_MS) / this.world.electionMs;
  }

  virtualMs(realMs: number): number {
    return (realMs * this.world.electionMs) / REAL_ELECTION_MS;
  }

  /** For a replica that opens now. */
  of(nodeId: string): NodeClock {
    const { skewsMs } = this;
    if (!skewsMs.has(nodeId)) skewsMs.set(nodeId, this.world.random.between(10, 20) * DAY_MS);
    const startMs = this.nowMs;
    return {
      monotonicMs: () => this.nowMs - startMs,
      wallMs: () => Math.floor(this.nowMs + skewsMs.get(nodeId)!),
      nextTurn: () => Promise.resolve(),
    };
  }

  async run(isActive: () => boolean): Promise<void> {
    const { random, timeline, electionMs } = this.world;
    if (random.chance(0.3)) return;
    while (isActive()) {
      await timeline.sleep(random.between(electionMs, 3 * electionMs));
      if (this.skewsMs.size === 0) continue;
      const [nodeId, skewMs] = random.pick([...this.skewsMs]);
      const jumpMs = random.between(-LONGEST_JUMP_MS, LONGEST_JUMP_MS);
      this.skewsMs.set(nodeId, skewMs + jumpMs);
      this.jumps++;
      this.world.note(`the wall clock of ${nodeId} jumps by ${Math.round(jumpMs)} ms`);
    }
  }
}
