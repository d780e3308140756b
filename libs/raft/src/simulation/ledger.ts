import {
  encodeKey,
  type Mutation,
  pages,
  prefixRange,
  type Range,
  type Row,
  type Store,
} from '@nearcast/store';
import type { Command, StateMachine } from '../driver/contracts';
import type { MachinePlace } from './world';

const LINES_PER_CHUNK = 25;

const rangeOf = (groupId: number): Range => prefixRange(encodeKey('ledger', groupId));

/** A state machine that keeps every command as a line, so that a lost, repeated or misplaced one shows. */
export class Ledger implements StateMachine<number> {
  private constructor(
    private readonly store: Store,
    private readonly groupId: number,
    public appliedIndex: number,
    public lines: string[],
  ) {}

  static async open({ state, groupId }: Pick<MachinePlace, 'state' | 'groupId'>): Promise<Ledger> {
    const rows: Row[] = [];
    for await (const page of pages(state, rangeOf(groupId), { rows: 1000 })) rows.push(...page);
    const [appliedIndex = '0', ...lines] = rows.map(({ value }) => value.toString());
    return new Ledger(state, groupId, Number(appliedIndex), lines);
  }

  static erase({ state, groupId }: MachinePlace): Promise<void> {
    return state.clear(rangeOf(groupId));
  }

  /** The result of a command is the number of its line, from 1. */
  async apply(commands: readonly Command[], throughIndex: number): Promise<number[]> {
    const kept = this.lines.length;
    const added = commands.map(({ data }) => Buffer.from(data).toString());
    await this.save(throughIndex, kept, added);
    return added.map((_, i) => kept + i + 1);
  }

  openSnapshot(): ReturnType<StateMachine<number>['openSnapshot']> {
    return Promise.resolve({ chunks: chunksOf([...this.lines]), close: () => Promise.resolve() });
  }

  async installSnapshot(index: number, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    const lines: string[] = [];
    for await (const chunk of chunks) lines.push(...(JSON.parse(Buffer.from(chunk).toString()) as string[]));
    await this.save(index, 0, lines);
  }

  private async save(appliedIndex: number, kept: number, added: string[]): Promise<void> {
    const row = (number: number, text: string): Mutation => ({
      key: encodeKey('ledger', this.groupId, number),
      value: Buffer.from(text),
    });
    await this.store.write([
      row(0, String(appliedIndex)),
      ...added.map((line, i) => row(kept + i + 1, line)),
    ]);
    this.appliedIndex = appliedIndex;
    this.lines = [...this.lines.slice(0, kept), ...added];
  }
}

async function* chunksOf(lines: string[]): AsyncIterable<Uint8Array> {
  while (lines.length > 0)
    yield await Promise.resolve(Buffer.from(JSON.stringify(lines.splice(0, LINES_PER_CHUNK))));
}
