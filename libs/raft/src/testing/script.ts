import { RaftCore } from '../core/core';
import type { Membership } from '../core/membership';
import type { Message } from '../core/messages';
import { RaftLog } from '../core/log';
import { resolveSettings, type Settings } from '../core/settings';
import { type DurableState, emptyState, type Entry } from '../core/state';

interface ScriptedNode {
  core: RaftCore;
  state: DurableState;
  entries: Map<number, Entry>;
}

type Filter = (from: string, to: string, message: Message) => boolean;

/** Runs cores by hand, with instant disks, and keeps a trace of what they say to each other. */
export class Script {
  private readonly nodes = new Map<string, ScriptedNode>();
  private readonly settings: Settings;
  private lines: string[] = [];

  /** Each node is a voter, and starts with a log of the given terms, none of it known to be committed. */
  constructor(logs: Record<string, number[]>, options: { term?: number; settings?: Partial<Settings> } = {}) {
    this.settings = resolveSettings(options.settings);
    const membership: Membership = { voters: Object.keys(logs), learners: [] };
    for (const [id, terms] of Object.entries(logs)) {
      const log = new RaftLog({ ...emptyState().log, base: { index: 0, term: 0, membership } });
      terms.forEach((term, i) => log.append({ index: i + 1, term, kind: 'command', data: Buffer.of(i) }));
      const { outline, entries } = log.takeUnsynced();
      const state = { ...emptyState(), term: options.term ?? 2, log: outline };
      this.nodes.set(id, {
        core: this.coreOf(id, state),
        state,
        entries: new Map(entries.map((e) => [e.index, e])),
      });
    }
  }

  core(id: string): RaftCore {
    return this.nodes.get(id)!.core;
  }

  /** The terms of the entries on a node's disk. */
  terms(id: string): number[] {
    const { state, entries } = this.nodes.get(id)!;
    return Array.from({ length: state.log.lastIndex }, (_, i) => entries.get(i + 1)!.term);
  }

  restart(...ids: string[]): void {
    for (const id of ids) this.nodes.get(id)!.core = this.coreOf(id, this.nodes.get(id)!.state);
  }

  /** Lets a node's election timer run out. */
  timeOut(id: string): void {
    const { role } = this.core(id);
    for (let tick = 0; tick < 1000 && this.core(id).role === role; tick++) this.core(id).tick(false);
  }

  /** Delivers messages among these nodes until they are quiet. All others, and those that `allow` refuses, are lost. */
  talk(ids: string, allow: Filter = () => true): void {
    for (let batch = this.collect(); batch.length > 0; batch = this.collect()) {
      for (const { from, to, message } of batch) {
        if (!ids.includes(from) || !ids.includes(to) || !allow(from, to, message)) continue;
        this.lines.push(`${from} > ${to} ${describe(message)}`);
        this.core(to).receive(from, message);
      }
    }
  }

  /** The lines since the last call that match. */
  trace(pattern = /./): string[] {
    return this.lines.splice(0).filter((line) => pattern.test(line));
  }

  private coreOf(id: string, state: DurableState): RaftCore {
    return new RaftCore({ id, state, appliedIndex: 0, settings: this.settings, random: () => 0 });
  }

  private collect(): { from: string; to: string; message: Message }[] {
    return [...this.nodes].flatMap(([from, node]) => {
      const { core, entries } = node;
      for (let write = core.takeWrite(); write; write = core.takeWrite()) {
        node.state = write.state;
        for (const entry of write.entries) entries.set(entry.index, entry);
        core.writeSucceeded(write);
      }
      const sent = [];
      for (let actions = core.takeActions(); actions.length > 0; actions = core.takeActions()) {
        for (const action of actions) {
          if (action.type === 'send') sent.push({ from, to: action.to, message: action.message });
          if (action.type !== 'loadEntries') continue;
          const count = action.throughIndex - action.fromIndex + 1;
          const loaded = Array.from({ length: count }, (_, i) => entries.get(action.fromIndex + i)!);
          core.leader!.entriesLoaded(action.to, loaded);
        }
      }
      return sent;
    });
  }
}

/** An entry is written index@term. */
function describe(message: Message): string {
  switch (message.type) {
    case 'append': {
      const entries = message.entries.map(({ index, term }) => `${index}@${term}`);
      return `append after ${message.prevIndex}@${message.prevTerm} [${entries.join(' ')}]`;
    }
    case 'appendAck':
      return `appendAck ${message.index}`;
    case 'appendReject':
      return `appendReject, try ${message.hintIndex}@${message.hintTerm}`;
    case 'commit':
      return `commit ${message.commit}`;
    default:
      return `${message.type} in term ${message.term}`;
  }
}
