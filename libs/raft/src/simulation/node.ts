import { fail, ok } from 'node:assert';
import { type Store, StoreWriteError } from '@nearcast/store';
import type { RaftCore } from '../core/core';
import type { Membership } from '../core/membership';
import type { RaftGroup, RaftTransport, StateMachine } from '../driver/contracts';
import { RaftHost } from '../driver/host';
import { LogStore } from '../driver/log-store';
import { Replica } from '../driver/replica';
import { decodePacket } from '../driver/wire';
import { SimulatedDisk } from './disk';
import { Process } from './timeline';
import type { World } from './world';

export type ResultOf<Machine> = Machine extends StateMachine<infer Result> ? Result : never;

export interface RunningReplica<Machine extends StateMachine<unknown>> {
  groupId: number;
  nodeId: string;
  process: Process;
  machine: Machine;
  group: RaftGroup<ResultOf<Machine>>;
  core: RaftCore;
}

interface Run {
  process: Process;
  host: RaftHost;
  log: Store;
  state: Store;
  /** Opening and erasing are done one at a time. */
  chores: Promise<void>;
}

/** A machine with two disks, which runs a production RaftHost whenever it is up. */
export class SimulatedNode<Machine extends StateMachine<unknown>> {
  readonly logDisk: SimulatedDisk;
  readonly stateDisk: SimulatedDisk;
  readonly replicas = new Map<number, RunningReplica<Machine>>();
  /** What the node is meant to hold, which it remembers across crashes. */
  readonly duties = new Map<number, { bootstrap: Membership | undefined } | 'erase'>();
  private run: Run | undefined;

  constructor(
    readonly id: string,
    private readonly world: World<Machine>,
  ) {
    this.logDisk = new SimulatedDisk(world.random);
    this.stateDisk = new SimulatedDisk(world.random);
  }

  get process(): Process | undefined {
    return this.run?.process;
  }

  start(): void {
    if (this.run) return;
    const { world, id } = this;
    const process = new Process(world.timeline);
    const log = this.logDisk.open(process);
    const host = new RaftHost({
      nodeId: id,
      log,
      transport: this.transport(),
      settings: world.settings,
      clock: process,
      random: world.random.next,
      onEvent: (event) => world.record(id, event),
    });
    this.run = { process, host, log, state: this.stateDisk.open(process), chores: Promise.resolve() };
    world.note(`${id} starts`);
    for (const groupId of this.duties.keys()) this.attend(groupId);
  }

  /** Loses all that is not synced. Must not be called from inside this node's own code. */
  crash(): void {
    if (!this.run) return;
    this.run.process.kill();
    this.run = undefined;
    this.replicas.clear();
    this.logDisk.crash();
    this.stateDisk.crash();
    this.world.note(`${this.id} crashes`);
  }

  /** Holds a replica of the group from now on. */
  join(groupId: number, bootstrap?: Membership): void {
    if (this.duties.has(groupId)) return;
    this.duties.set(groupId, { bootstrap });
    this.attend(groupId);
  }

  /** Erases the replica's log and state. The duty goes once that is done. */
  erase(groupId: number): void {
    this.duties.set(groupId, 'erase');
    this.attend(groupId);
  }

  /** Includes the replicas that are still opening. */
  checkSafety(): void {
    for (const groupId of this.duties.keys()) {
      const group = this.run?.host.group(groupId);
      if (group instanceof Replica) this.world.safetyOf(groupId).check(group.core);
    }
  }

  private attend(groupId: number): void {
    const { run, world } = this;
    if (!run) return;
    run.chores = run.chores.then(async () => {
      for (;;) {
        try {
          await this.fulfil(run, groupId);
          return;
        } catch (error) {
          if (!(error instanceof StoreWriteError)) throw error;
          await run.process.sleep(world.settings.tickMs);
        }
      }
    });
    world.spawn(run.chores);
  }

  private async fulfil({ process, host, log, state }: Run, groupId: number): Promise<void> {
    const { world, id: nodeId } = this;
    const duty = this.duties.get(groupId);
    if (duty === 'erase') {
      this.replicas.delete(groupId);
      await host.remove(groupId);
      await world.options.eraseMachine?.({ groupId, nodeId, state, process });
      this.duties.delete(groupId);
      world.note(`${nodeId} erases group ${groupId}`);
    } else if (duty && !this.replicas.has(groupId)) {
      await this.reportStoredEntries(new LogStore(log, groupId), groupId);
      const machine = await world.options.openMachine({ groupId, nodeId, state, process });
      const group = await host.open(groupId, this.watched(groupId, machine), duty.bootstrap);
      ok(group instanceof Replica);
      const replica = {
        groupId,
        nodeId,
        process,
        machine,
        group,
        core: group.core,
      } as RunningReplica<Machine>;
      this.replicas.set(groupId, replica);
      world.options.onOpen?.(replica);
    }
  }

  private async reportStoredEntries(store: LogStore, groupId: number): Promise<void> {
    const { base, lastIndex } = (await store.load()).log;
    let prevTerm = base.term;
    for (const entry of lastIndex > base.index ? await store.read(base.index + 1, lastIndex, Infinity) : []) {
      this.world.safetyOf(groupId).stored(this.id, entry, prevTerm);
      prevTerm = entry.term;
    }
  }

  /** Checks what Raft promises a state machine: the committed commands, in order, one call at a time. */
  private watched(groupId: number, machine: Machine): StateMachine<unknown> {
    const { world, id } = this;
    let busy = false;
    const alone = async <T>(call: () => Promise<T>): Promise<T> => {
      if (busy) fail(`the state machine of group ${groupId} on ${id} got two calls at once`);
      busy = true;
      try {
        return await call();
      } finally {
        busy = false;
      }
    };
    return {
      get appliedIndex() {
        return machine.appliedIndex;
      },
      apply: (commands, throughIndex) => {
        this.checkSafety();
        world.safetyOf(groupId).applying(id, machine.appliedIndex, commands, throughIndex);
        return alone(() => machine.apply(commands, throughIndex));
      },
      openSnapshot: () => alone(() => machine.openSnapshot()),
      installSnapshot: (index, chunks) => alone(() => machine.installSnapshot(index, chunks)),
    };
  }

  private transport(): RaftTransport {
    const { world, id } = this;
    const { network, random } = world;
    return {
      send(to, packet, lane) {
        world.packets++;
        for (const { groupId, message } of lane === 'control' ? decodePacket(packet).messages : []) {
          world.safetyOf(groupId).sent(id, to, message);
          world.onMessage?.(id, message);
        }
        network.send(id, to, () => world.node(to).run!.host.receive(packet));
      },
      sendSnapshotChunk(to, chunk) {
        const bytes = Buffer.from(chunk);
        if (random.chance(network.weather.damageRate)) bytes[random.integer(0, bytes.length - 1)]! ^= 1;
        const serve = (): Promise<Uint8Array> => world.node(to).run!.host.receiveSnapshotChunk(bytes);
        return network.call(id, to, serve, 2 * world.electionMs);
      },
    };
  }
}
