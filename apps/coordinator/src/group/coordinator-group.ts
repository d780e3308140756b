import {
  Call,
  Consensus,
  handOverLeaderships,
  newId,
  NodeStorage,
  repeat,
  ReplicaState,
  type Runtime,
  startRaftHost,
  Status,
  StatusError,
} from '@nearcast/platform';
import type { IdentifyResponse } from '@nearcast/proto/internal';
import type { RaftHost } from '@nearcast/raft';
import { Inject, Injectable } from '@nestjs/common';
import { Leader } from '../leader/leader';
import { Term } from '../leader/term';
import { type CoordinatorOptions, OPTIONS, RUNTIME } from '../options';
import type { Verdict } from '../state/catalog-rules';
import { CoordinatorMachine } from '../state/coordinator-machine';
import { Discovery } from './discovery';
import { decideFounding } from './founding';

const GROUP_ID = 0;
const SURVEY_PAUSE_MS = 250;

/** This coordinator's place in the coordinators' Raft group: finding it, joining it, and at times leading it. */
@Injectable()
export class CoordinatorGroup {
  /** Undefined until it has found its group. */
  consensus: Consensus<Verdict> | undefined;
  /** Undefined unless it leads. */
  current: Leader | undefined;
  private readonly lifetime = new Call();
  private readonly host: RaftHost;
  private upkeep: Promise<void> | undefined;

  constructor(
    @Inject(OPTIONS) private readonly options: CoordinatorOptions,
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(NodeStorage) private readonly storage: NodeStorage,
    @Inject(Discovery) private readonly discovery: Discovery,
  ) {
    const addressOf = (nodeId: string): string | undefined => discovery.addressOf(nodeId);
    this.host = startRaftHost({ service: 'coordinator', storage, addressOf }, runtime);
  }

  async onModuleInit(): Promise<void> {
    if (this.storage.identity.clusterId !== '') await this.open();
    const { lifetime } = this;
    const task = {
      name: 'forming the coordinator group',
      pauseMs: SURVEY_PAUSE_MS,
      lifetime,
      logger: this.runtime.logger,
    };
    this.upkeep = repeat(task, async () => {
      const answers = await this.discovery.survey(lifetime);
      await (this.consensus === undefined ? this.enter(answers) : this.admit(this.consensus, answers));
    });
  }

  async beforeApplicationShutdown(): Promise<void> {
    this.lifetime.cancel();
    await this.upkeep;
    await this.host.close();
  }

  /** One that replaces a lost disk waits for its vote and its predecessor's removal: until then no other may stop. */
  get ready(): boolean {
    if (this.consensus === undefined) return false;
    const { caughtUp, membership } = this.consensus.group.status();
    const { voters } = membership;
    return (
      caughtUp && voters.includes(this.storage.identity.nodeId) && voters.length <= this.options.join.length
    );
  }

  handOver(): Promise<void> {
    return handOverLeaderships(this.consensus ? [this.consensus.group] : [], this.runtime.logger);
  }

  /** Throws UNAVAILABLE on any coordinator but the leader. */
  leader(): Leader {
    this.consensus?.expectLeader();
    if (this.current !== undefined) return this.current;
    throw new StatusError(Status.UNAVAILABLE, 'the coordinators are still looking for each other');
  }

  private async enter(answers: IdentifyResponse[]): Promise<void> {
    if (this.storage.identity.clusterId === '') {
      const founding = decideFounding(this.storage.identity.nodeId, answers, this.options.join.length);
      if (founding.action === 'wait') return;
      await this.storage.joinCluster(
        founding.action === 'join' ? founding.clusterId : newId(),
        founding.founders,
      );
    }
    await this.open();
  }

  private async open(): Promise<void> {
    const { nodeId, clusterId, founders } = this.storage.identity;
    const machine = await CoordinatorMachine.open(
      await ReplicaState.open(this.storage.state, GROUP_ID),
      clusterId,
    );
    const bootstrap = founders.includes(nodeId) ? { voters: founders, learners: [] } : undefined;
    const consensus = new Consensus(await this.host.open(GROUP_ID, machine, bootstrap));
    this.consensus = consensus;
    const stopLeading = consensus.whileLeading((lifetime) => {
      this.current = new Leader(new Term(lifetime, machine, consensus, this.runtime, this.options));
      lifetime.onCancel(() => (this.current = undefined));
    });
    this.lifetime.onCancel(stopLeading);
  }

  /** When every address answers, its voters should be those who did: this replaces one that lost its disk. */
  private async admit(consensus: Consensus<Verdict>, answers: IdentifyResponse[]): Promise<void> {
    const members = answers.filter(({ clusterId }) => clusterId === this.storage.identity.clusterId);
    const voters = members.map((member) => member.nodeId);
    const isWhole =
      voters.length === this.options.join.length && voters.includes(this.storage.identity.nodeId);
    if (isWhole && consensus.leads) await this.lifetime.race(consensus.converge(voters));
  }
}
