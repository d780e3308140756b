import { type Call, Changes, messageOf } from '@nearcast/platform';
import { type JobStatus, NodePurgeService, type NodeRecord } from '@nearcast/proto/internal';
import type { ClusterState } from '../state/cluster-state';
import type { CatalogSync } from './catalog-sync';
import type { Liveness } from './liveness';
import type { Term } from './term';

const RETRY_PAUSE_MS = 500;
/** A caller waits out an election or a restart before it hears what is in the way. */
const PATIENCE_MS = 5000;

/** One attempt to serve all requests so far. A new leader, or a new topology, starts another. */
interface Pass {
  purge: number;
  topologyRevision: number;
  step: 'settling' | 'rewriting';
  purgedNodes: Set<string>;
}

/** Whether a purge could finish now. Each change of topology starts it again, so moves that can wait do. */
export function isPurging({ purge, topology }: ClusterState, liveness: Liveness): boolean {
  return purge.requested > purge.finished && topology.nodes.every(({ id }) => liveness.isAlive(id));
}

/** Runs the purges that the log asks for, until every node has done its part. */
export class Purger {
  private readonly changes = new Changes();
  private pass: Pass | undefined;
  /** Why the last attempt failed, which purge it was at, and since when attempts have been failing. */
  private obstacle: { problem: string; purge: number; sinceMs: number } | undefined;

  constructor(
    private readonly term: Term,
    private readonly catalogSync: CatalogSync,
  ) {
    term.keep('purging', 0, async () => {
      await term.machine.changes.until(() => this.isWanted, term.lifetime);
      try {
        await this.advance();
        this.obstacle = undefined;
        this.changes.announce();
      } catch (error) {
        const sinceMs = this.obstacle?.sinceMs ?? performance.now();
        this.obstacle = { problem: messageOf(error), purge: this.pass!.purge, sinceMs };
        this.changes.announce();
        await term.lifetime.sleep(RETRY_PAUSE_MS);
        throw error;
      }
    });
  }

  jobs(): JobStatus[] {
    if (!this.isWanted) return [];
    const step = this.pass?.step ?? 'settling';
    const progress = { done: this.pass?.purgedNodes.size ?? 0, total: this.term.state.topology.nodes.length };
    return [
      { kind: 'purge', subject: '', step, error: this.obstacle?.problem ?? '', ...progress, unit: 'nodes' },
    ];
  }

  /** Returns the number of a purge that will cover all that is deleted by now. */
  async start(call: Call): Promise<number> {
    await this.term.propose({ case: 'startPurge', value: {} }, call);
    return this.term.state.purge.requested;
  }

  /** Resolves with '' once the purge is finished, or with what has kept it from finishing for some time. */
  async outcome(purge: number, call: Call): Promise<string> {
    const isFinished = (): boolean => this.term.state.purge.finished >= purge;
    let problem = '';
    await this.changes.until(() => {
      const { obstacle } = this;
      if (obstacle && obstacle.purge >= purge && performance.now() - obstacle.sinceMs >= PATIENCE_MS) {
        problem = obstacle.problem;
      }
      return isFinished() || problem !== '';
    }, call);
    return isFinished() ? '' : problem;
  }

  private get isWanted(): boolean {
    const { requested, finished } = this.term.state.purge;
    return requested > finished;
  }

  private async advance(): Promise<void> {
    const { term } = this;
    const { topology, purge } = term.state;
    if (this.pass?.purge !== purge.requested || this.pass.topologyRevision !== topology.revision) {
      const wanted = { purge: purge.requested, topologyRevision: topology.revision };
      this.pass = { ...wanted, step: 'settling', purgedNodes: new Set() };
    }
    const { pass } = this;
    if (pass.step === 'settling') {
      // An expired point can leave a shard that has yet to settle for one that has. It does so only once.
      if (term.state.slotMove !== undefined) await this.settleShards();
      await this.settleShards();
    }
    pass.step = 'rewriting';
    const problems = await Promise.all(topology.nodes.map((node) => this.purgeNode(node, pass)));
    if (problems.some((problem) => problem !== '')) throw new Error(problems.filter(Boolean).join('; '));
    // A replica that was added meanwhile may have been sent what the others have since removed.
    if (term.state.topology.revision !== pass.topologyRevision) return;
    await term.propose({ case: 'finishPurge', value: pass.purge });
  }

  /** Afterwards every shard's log has all the deletions that concern it, of collections and of copies too. */
  private async settleShards(): Promise<void> {
    const { term } = this;
    await this.catalogSync.reachedByAll(term.state.catalogRevision, term.lifetime);
    await term.onEveryShard((shard) =>
      term.ask({ service: NodePurgeService, shard, to: 'leader', lane: 'query' }, (api, call) =>
        api.settleShard({ address: term.address(shard) }, call),
      ),
    );
  }

  /** Resolves with why it failed, or with ''. */
  private async purgeNode({ id, name, address }: NodeRecord, pass: Pass): Promise<string> {
    if (pass.purgedNodes.has(id)) return '';
    const { runtime, lifetime } = this.term;
    try {
      const node = runtime.network.connect(NodePurgeService, address, 'query');
      await node.purgeNode({ nodeId: id, topologyRevision: pass.topologyRevision }, lifetime);
      pass.purgedNodes.add(id);
      return '';
    } catch (error) {
      return `node "${name}": ${messageOf(error)}`;
    }
  }
}
