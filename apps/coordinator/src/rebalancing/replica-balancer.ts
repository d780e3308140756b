import type { EveningPlan, Plan, ReplicaStep } from '@nearcast/placement';
import type { Topology } from '@nearcast/proto/internal';
import type { Health } from '../leader/liveness';
import { isPurging } from '../leader/purger';
import type { Roster } from '../leader/roster';
import type { Term } from '../leader/term';
import type { DataBalancer } from './data-balancer';
import type { ReplicaMover } from './replica-mover';
import { replicaPlan, stepsToStart, type Survey } from './replica-plans';

const PAUSE_MS = 200;

/** Decides which nodes have each shard, and which should lead it, and logs the moves. */
export class ReplicaBalancer {
  private last: { key: string; bytes: Survey['bytes']; plan: Plan<ReplicaStep> } | undefined;
  private evening: string[] = [];
  private isOutage = false;

  constructor(
    private readonly term: Term,
    private readonly roster: Roster,
    private readonly mover: ReplicaMover,
    private readonly data: DataBalancer,
  ) {
    term.keep('balancing replicas', PAUSE_MS, () => this.review());
  }

  survey(topology: Topology): Survey & Health {
    const { nodes, isOutage } = this.roster.liveness.judge(topology);
    return {
      topology,
      isOutage,
      nodes: nodes.map((node) => ({
        ...node,
        health: node.health === 'up' && this.mover.isShunned(node.id) ? 'down' : node.health,
        full: this.roster.isReadOnly(node.id),
      })),
      bytes: this.data.bytes,
    };
  }

  /** For the cluster as it is. It is worked out again only when something that it depends on has changed. */
  plan(): Plan<ReplicaStep> {
    const { topology } = this.term.state;
    const survey = this.survey(topology);
    const key = [topology.revision, ...survey.nodes.flatMap(({ health, full }) => [health, full])].join();
    this.isOutage = survey.isOutage;
    if (this.last?.key !== key || this.last.bytes !== survey.bytes) {
      const plan = this.planFor(survey);
      this.last = { key, bytes: survey.bytes, plan };
      const isMoving = topology.shards.some(({ move }) => move !== undefined);
      if (plan.steps.length > 0 || !isMoving) this.evening = plan.evening;
    }
    return this.last.plan;
  }

  planFor(survey: Survey): EveningPlan<ReplicaStep, string> {
    if (survey.topology.shards.length === 0) return { steps: [], obstacles: [], evening: [] };
    return replicaPlan(survey, this.evening);
  }

  obstacles(): string[] {
    const { obstacles } = this.plan();
    if (!this.isOutage) return obstacles;
    return ['half or more of the nodes are silent, so none counts as dead', ...obstacles];
  }

  private async review(): Promise<void> {
    const { term, roster } = this;
    const { topology } = term.state;
    const { steps } = this.plan();
    if (topology.paused || steps.length === 0) return;
    const isFree = !isPurging(term.state, roster.liveness);
    const { areSizesSteady, areShardsSteady } = this.data;
    const isTimely = ({ reason }: ReplicaStep): boolean => {
      if (reason === 'balance') return isFree && areSizesSteady;
      return reason !== 'leader' || (isFree && areShardsSteady);
    };
    const recordOf = new Map(topology.shards.map((shard) => [shard.id, shard]));
    const chosen = stepsToStart(
      topology,
      steps,
      (step) => isTimely(step) && roster.shard(recordOf.get(step.shard)!).leader !== '',
    );
    if (chosen.length === 0) return;
    const shards = chosen.map(({ shard, replicas }) => ({
      shard,
      revision: recordOf.get(shard)!.revision,
      replicas,
    }));
    await term.propose({ case: 'moveReplicas', value: { shards } });
  }
}
