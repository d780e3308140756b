import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Engine } from '@nearcast/engine';
import { SlotSet } from '@nearcast/placement';
import { Call, Changes, Consensus, ReplicaState } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import type {
  CollectionSettings,
  GetEstimateResponse,
  PointWrite,
  WriteRequest,
} from '@nearcast/proto/internal';
import { LOG_FORMAT, RaftHost } from '@nearcast/raft';
import { Store } from '@nearcast/store';
import type { Post } from '../outbox/courier';
import { Replica } from '../replica/replica';
import { ShardMachine } from '../replica/shard-machine';
import { write } from '../replica/writes';
import { COLLECTION, DealtCells, targetOf } from '../simulation/collection';
import { catalog } from './bench';
import { HandClock } from './hand-clock';

const unreachable = () => Promise.reject(new Error('a lone shard has no peers'));

/** A shard of one replica, with real Raft, LevelDB and engine. Nothing runs in the background, and time stands still. */
export class LoneShard {
  readonly clock = new HandClock();
  readonly call = new Call();
  /** What it hears when it asks other replicas for the time. */
  otherEstimates: GetEstimateResponse[] = [];
  /** How its outbox reaches other shards. */
  deliver: Post['deliver'] = unreachable;
  replica!: Replica;
  engine!: Engine;
  log!: Store;
  private stop!: () => Promise<void>;
  private sent = 0;

  private constructor(
    readonly id: number,
    private readonly folder: string,
  ) {}

  static async open(settings: Partial<CollectionSettings> = {}, id = 0, slots = SlotSet.ALL) {
    const shard = new LoneShard(id, await mkdtemp(join(tmpdir(), 'nearcast-shard-')));
    await shard.start();
    await shard.replica.propose(catalog(COLLECTION, [COLLECTION], [0], settings, slots), shard.call);
    return shard;
  }

  target(tenant: string) {
    return targetOf(this.id, COLLECTION, tenant);
  }

  write(tenant: string, operation: WriteRequest['operation'], requestId = `r${this.id}-${this.sent++}`) {
    const request = { target: this.target(tenant), requestId, fingerprint: NO_BYTES, operation };
    return write(this.replica, new DealtCells(1), request, this.call);
  }

  upsert(tenant: string, points: PointWrite[]) {
    return this.write(tenant, { case: 'upsert', value: { points } });
  }

  async restart(whileDown: () => void = () => undefined) {
    await this.stop();
    whileDown();
    await this.start();
  }

  async close() {
    await this.stop();
    await rm(this.folder, { recursive: true });
  }

  private async start() {
    const log = await Store.open(join(this.folder, 'log'), { format: LOG_FORMAT });
    const state = await Store.open(join(this.folder, 'state'), { format: { name: 'test', version: 1 } });
    const engine = await Engine.open({ folder: join(this.folder, 'indexes'), table: state, threads: 1 });
    const host = new RaftHost({
      nodeId: 'a',
      log,
      transport: { send: () => undefined, sendSnapshotChunk: unreachable },
    });
    const machine = await ShardMachine.open(this.id, await ReplicaState.open(state, 0), engine, this.clock);
    const group = await host.open(0, machine, { voters: ['a'], learners: [] });
    const changes = new Changes();
    group.onChange(() => changes.announce());
    await changes.until(() => group.status().caughtUp, this.call);
    const peers = {
      deliver: (...delivery: Parameters<Post['deliver']>) => this.deliver(...delivery),
      askLeader: unreachable,
      askReplicas: () => Promise.resolve(this.otherEstimates),
      pause: (ms: number) => setTimeout(ms, undefined, { ref: false }),
    };
    Object.assign(this, { log, engine, replica: new Replica(machine, new Consensus(group), peers) });
    this.stop = async () => {
      this.replica.stop();
      for (const part of [host, engine, log, state]) await part.close();
    };
  }
}
