import { eventually } from '../eventually';
import type { GrpcClient } from '../grpc-client';
import type { Ledger } from '../ledger';
import { releaseScope, temporaryFolder } from '../resources';
import type { Flags } from '../server';
import { Member, type Role, type Surroundings } from './member';
import { type RemoteSwitchboard, startSwitchboard } from './remote-switchboard';
import type { Fault } from './switchboard';

export interface Shape {
  shards: number;
  /** Those that found the cluster: 3 unless given. */
  nodes?: number;
  coordinators?: number;
  routers?: number;
  trainingThreshold?: number;
  logLevel?: string;
  /** More flags for the coordinators. */
  flags?: Flags;
}

const NODES = 3;

/**
 * Shard nodes with three replicas of every shard, with coordinators and routers. Each is a process started alone,
 * and every link between two of them passes through a switchboard. Clients reach the routers directly.
 */
export class WiredCluster {
  readonly nodes: Member[];
  readonly coordinators: Member[];
  readonly routers: Member[];
  private readonly switchboard: RemoteSwitchboard;
  private readonly around: Surroundings;

  private constructor(private readonly shape: Shape) {
    const data = temporaryFolder();
    this.switchboard = startSwitchboard();
    const flagsOf = (role: Role) => this.flagsOf(role);
    this.around = { data, switchboard: this.switchboard, scope: releaseScope(), flagsOf };
    const make = (role: Role, length = 1) =>
      Array.from({ length }, (_, nth) => new Member(role, `${role}-${nth}`, this.around));
    this.nodes = make('shard', shape.nodes ?? NODES);
    this.coordinators = make('coordinator', shape.coordinators);
    this.routers = make('router', shape.routers);
  }

  static async start(shape: Shape): Promise<WiredCluster> {
    const cluster = new WiredCluster(shape);
    await Promise.all(cluster.members.map((member) => member.readdress()));
    await cluster.restore();
    return cluster;
  }

  get members(): Member[] {
    return [...this.coordinators, ...this.nodes, ...this.routers];
  }

  get client(): GrpcClient {
    return this.routers[0]!.client;
  }

  /** Resolves once it is launched, which is before it has joined. */
  async addNode(name: string, flags?: Flags): Promise<Member> {
    const node = new Member('shard', name, this.around, flags);
    this.nodes.push(node);
    await node.readdress();
    await node.start();
    return node;
  }

  /** For a node that the cluster has removed. The harness no longer waits for it, or revives it. */
  forget(node: Member): void {
    this.nodes.splice(this.nodes.indexOf(node), 1);
  }

  /** Impairs what any of `from` sends to any of `to`, and not what comes back. */
  impairOneWay(from: Member[], to: Member[], fault: Fault): Promise<void> {
    const directions = from.flatMap((a) => to.map((b): [string, string] => [a.name, b.name]));
    return this.switchboard('impair', directions, fault);
  }

  async impair(some: Member[], others: Member[], fault: Fault): Promise<void> {
    await Promise.all([this.impairOneWay(some, others, fault), this.impairOneWay(others, some, fault)]);
  }

  bytesPassed(from: Member, to: Member): Promise<number> {
    return this.switchboard('bytesPassed', from.name, to.name);
  }

  /** Leaves the routers one node to read from. */
  readOnlyFrom(node: Member): Promise<void> {
    return this.impair(this.routers, this.nodesBut(node), 'cut');
  }

  nodesBut(node: Member): Member[] {
    return this.nodes.filter((other) => other !== node);
  }

  /** Ends every fault: links heal, and processes resume or start. */
  async heal(): Promise<void> {
    await this.switchboard('heal');
    await Promise.all(this.members.map((member) => member.revive()));
  }

  async restore(): Promise<any> {
    await this.heal();
    return this.settled();
  }

  /** Waits until every process is ready, no replica is being refilled, and each shard has its first replica as leader. */
  async settled(): Promise<any> {
    const status = await eventually(async () => this.ended().length > 0 || (await this.expectSettled()), {
      intervalMs: 100,
      timeoutMs: 90_000,
    });
    expect(this.ended()).toEqual([]);
    return status;
  }

  /** As `settled`, once rebalancing has nothing left to do. */
  async balanced(): Promise<any> {
    await eventually(
      async () => {
        const { rebalancing, jobs } = await this.client.getCluster({}, { timeoutMs: 5000 });
        expect({ rebalancing, jobs }).toMatchObject({ rebalancing: { settled: true }, jobs: [] });
      },
      { intervalMs: 100, timeoutMs: 90_000 },
    );
    return this.settled();
  }

  /** The processes that have ended though nobody told them to. */
  ended(): string[] {
    return this.members
      .filter(({ state, process }) => state !== 'down' && process.exit)
      .map(({ name }) => name);
  }

  /** Each node's term in each shard, from the nodes themselves. */
  terms(nodes = this.nodes): Promise<number[][]> {
    return Promise.all(nodes.map((node) => node.metric('nearcast_shard_term')));
  }

  /** This node's replicas, alone, must hold exactly what the ledger has. */
  async expectIntactOn(node: Member, ledger: Ledger): Promise<void> {
    await this.readOnlyFrom(node);
    await ledger.expectIntact();
    await this.heal();
  }

  async expectConsistent(): Promise<void> {
    const verdict = await this.client.call('VerifyCluster', { deep: true });
    expect(verdict).toMatchObject({ consistent: true, mismatches: [] });
  }

  private async expectSettled(): Promise<any> {
    for (const member of this.members) {
      expect([member.name, (await member.probe('/readyz')).status]).toEqual([member.name, 200]);
    }
    const status = await this.client.getCluster({}, { timeoutMs: 5000 });
    expect(status.jobs.filter((job: any) => job.kind === 'refill')).toEqual([]);
    const asSeen = ({ name, address }: Member) => expect.objectContaining({ name, address, alive: true });
    expect(status.nodes).toHaveLength(this.nodes.length);
    expect(status.nodes).toEqual(expect.arrayContaining(this.nodes.map(asSeen)));
    expect(status.coordinators).toEqual(this.coordinators.map(asSeen));
    for (const { leader, replicas } of status.shards) {
      const sound = { ready: true, error: '', term: replicas[0].term };
      expect(replicas).toMatchObject([{ ...sound, node: leader }, ...replicas.slice(1).map(() => sound)]);
    }
    // The coordinator's view may be a heartbeat old.
    const inLabelOrder = status.shards.toSorted((a: any, b: any) => (`${a.id}"` < `${b.id}"` ? -1 : 1));
    const termsOn = ({ name }: Member) => {
      const { id } = status.nodes.find((node: any) => node.name === name);
      return inLabelOrder.flatMap(({ replicas }: any) =>
        replicas.filter(({ node }: any) => node === id).map(({ term }: any) => term),
      );
    };
    expect(await this.terms()).toEqual(this.nodes.map(termsOn));
    return status;
  }

  private flagsOf(role: Role): Flags {
    const { shards, nodes = NODES, trainingThreshold = 1000, logLevel = 'info', flags } = this.shape;
    const join = this.coordinators.map((coordinator) => coordinator.address).join();
    return { join, logLevel, ...(role === 'coordinator' && { nodes, shards, trainingThreshold, ...flags }) };
  }
}
