import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { encodeKey, prefixRange, Store } from '@nearcast/store';
import { BacklogFullError, LOG_FORMAT, NotLeaderError, OutcomeUnknownError, RaftHost } from '../index';
import type { Command, RaftEvent, Settings, StateMachine } from '../index';
import { Ledger } from '../simulation/ledger';
import { deferred } from './deferred';
import { startPacket } from './wire';

const alone = { voters: ['a'], learners: [] };
const hosts = new Map<string, RaftHost>();
const stores = new Map<string, Store>();
let events: RaftEvent[];
let folder: string;

/** Starts or restarts a node on a real LevelDB, with the real clock. */
async function start(nodeId: string, settings?: Partial<Settings>) {
  await stop(nodeId);
  const log = await Store.open(join(folder, nodeId), { format: LOG_FORMAT });
  stores.set(nodeId, log);
  const host = new RaftHost({
    nodeId,
    log,
    settings,
    onEvent: (event) => events.push(event),
    transport: {
      send: (to, packet) => void setImmediate(() => hosts.get(to)?.receive(packet)),
      sendSnapshotChunk: async (to, chunk) => hosts.get(to)!.receiveSnapshotChunk(chunk),
    },
  });
  hosts.set(nodeId, host);
  return { host, log, ledger: await Ledger.open({ state: log, groupId: 1 }) };
}

async function stop(nodeId: string) {
  await hosts.get(nodeId)?.close();
  await stores.get(nodeId)?.close();
  hosts.delete(nodeId);
}

/** Keeps nothing, so after a restart the whole log is replayed into it. */
class Sizes implements StateMachine<number> {
  appliedIndex = 0;
  readonly batches: number[][] = [];
  before: (commands: readonly Command[]) => Promise<void> = () => Promise.resolve();

  async apply(commands: readonly Command[], throughIndex: number) {
    await this.before(commands);
    this.appliedIndex = throughIndex;
    this.batches.push(commands.map(({ data }) => data.length));
    return this.batches.at(-1)!;
  }

  openSnapshot = () => Promise.reject(new Error('a sole voter sends no snapshot'));
  installSnapshot = () => Promise.reject(new Error('a sole voter gets no snapshot'));
}

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'raft-'));
  events = [];
});

afterEach(async () => {
  for (const nodeId of stores.keys()) await stop(nodeId);
  rmSync(folder, { recursive: true });
});

describe('RaftHost on LevelDB', () => {
  it('leads at once when alone, and goes on after a restart', async () => {
    for (const line of [1, 2]) {
      const { host, ledger } = await start('a');
      const group = await host.open(1, ledger, alone);
      expect(group.status().role).toBe('leader');
      expect(await group.propose(Buffer.from('x'))).toBe(line);
    }
  });

  it('replicates, and fills a new learner from a snapshot of many pieces', async () => {
    const founders = { voters: ['a', 'b', 'c'], learners: [] };
    const open = async (nodeId: string) => {
      const { host, ledger } = await start(nodeId, { snapshotPieceBytes: 10_000, electionTicks: 200 });
      return { ledger, group: await host.open(1, ledger, nodeId === 'd' ? undefined : founders) };
    };
    const [, c, d] = [await open('b'), await open('c'), await open('d')];
    const { group } = await open('a');
    await group.read();
    const lines = Array.from({ length: 100 }, (_, i) => `${i}`.repeat(1000));
    await Promise.all(lines.map((line) => group.propose(Buffer.from(line))));
    await c.group.read();
    expect(c.ledger.lines).toEqual(lines);
    await expect(c.group.propose(Buffer.of(1))).rejects.toMatchObject({ leaderId: 'a' });

    await group.cutLog();
    await group.changeMembership({ type: 'addLearner', nodeId: 'd' });
    await group.changeMembership({ type: 'promote', nodeId: 'd' });
    await d.group.read();
    expect(d.ledger.lines).toEqual(lines);
    expect(events.filter(({ type }) => type === 'snapshotInstalled')).toHaveLength(1);
  });

  it('replays a backlog from disk in bounded batches', async () => {
    const settings = { applyBytes: 10_000, cutTicks: 1e9 };
    const first = await (await start('a', settings)).host.open(1, new Sizes(), alone);
    await Promise.all(Array.from({ length: 300 }, () => first.propose(Buffer.alloc(1000))));

    const machine = new Sizes();
    const group = await (await start('a', settings)).host.open(1, machine);
    await group.read();
    expect(machine.batches.flat()).toEqual(Array(300).fill(1000));
    expect(Math.max(...machine.batches.map((batch) => batch.length))).toBe(10);
  });

  it('takes an entry of 64 MiB, and refuses a full backlog or a larger entry than the limit', async () => {
    const group = await (await start('a')).host.open(1, new Sizes(), alone);
    const data = Buffer.alloc(97 << 20);
    const large = group.propose(data.subarray(0, 64 << 20));
    await expect(group.propose(data.subarray(0, 65 << 20))).rejects.toThrow(BacklogFullError);
    await expect(group.propose(data)).rejects.toThrow('larger than the limit');
    expect(await large).toBe(64 << 20);
    expect(await group.propose(Buffer.alloc(0))).toBe(0);
  });

  it('stops only the replica whose state machine throws', async () => {
    const { host } = await start('a');
    const machine = new Sizes();
    const [broken, sound] = await Promise.all([
      host.open(1, machine, alone),
      host.open(2, new Sizes(), alone),
    ]);
    await broken.propose(Buffer.of(1));
    machine.before = () => Promise.reject(new Error('bad record'));
    await expect(broken.propose(Buffer.of(1))).rejects.toThrow(OutcomeUnknownError);
    await expect(broken.read()).rejects.toThrow('stopped: bad record');
    expect(broken.status()).toMatchObject({ role: 'stopped', failure: { message: 'bad record' } });
    expect(await sound.propose(Buffer.of(1))).toBe(1);
  });

  it('closes after the apply in flight, and rejects what is pending', async () => {
    const { host } = await start('a');
    const machine = new Sizes();
    const group = await host.open(1, machine, alone);
    const [entered, released] = [deferred(), deferred()];
    machine.before = async (commands) => {
      if (commands.length === 0) return;
      entered.resolve();
      await released.promise;
    };
    const applying = group.propose(Buffer.of(1));
    await entered.promise;
    group.onChange(released.resolve);
    const [applied, pending] = await Promise.allSettled([
      applying,
      group.propose(Buffer.of(2)),
      host.close(),
    ]);
    expect(applied).toMatchObject({ value: 1 });
    expect(pending).toMatchObject({ reason: expect.any(OutcomeUnknownError) });
    await expect(group.propose(Buffer.of(3))).rejects.toThrow(NotLeaderError);
    await expect(host.open(2, new Sizes(), alone)).rejects.toThrow('closed');
  });

  it('erases the entries of a removed group, and does not found it again', async () => {
    const { host, log } = await start('a');
    await (await host.open(1, new Sizes(), alone)).propose(Buffer.of(1));
    await host.remove(1);
    expect(await log.scan(prefixRange(encodeKey('raft')), { rows: 10 })).toHaveLength(1);
    await expect(host.open(1, new Sizes(), alone)).rejects.toThrow('cannot be founded again');
    expect((await host.open(1, new Sizes())).status()).toMatchObject({ role: 'learner', commitIndex: 0 });
  });

  it('refuses to open what it cannot run safely', async () => {
    const { host, log } = await start('a');
    await host.open(1, new Sizes(), alone);
    await expect(host.open(1, new Sizes())).rejects.toThrow('already open');
    await expect(host.open(-1, new Sizes())).rejects.toThrow('group id');
    await expect(host.open(2, new Sizes(), { voters: ['b'], learners: [] })).rejects.toThrow('founders');
    await expect(host.open(2, Object.assign(new Sizes(), { appliedIndex: 7 }), alone)).rejects.toThrow(
      'rebuilt',
    );
    await log.write([{ key: encodeKey('raft', 3, 0), value: Buffer.from('{"version":2}') }]);
    await expect(host.open(3, new Sizes())).rejects.toThrow('newer build');
    await expect(host.remove(3)).rejects.toThrow('newer build');
    await expect(start('b', { tickMs: 0 })).rejects.toThrow('tickMs');
  });

  it('reports and drops a packet that is malformed or meant for another node', async () => {
    const { host } = await start('a');
    host.receive(Buffer.of(1, 2, 3));
    host.receive(startPacket('b', 'c').finish());
    expect(events).toMatchObject([
      { type: 'badPacket', error: { message: expect.stringContaining('cut short') } },
      { type: 'badPacket', error: { message: expect.stringContaining('sent to node c') } },
    ]);
  });
});
