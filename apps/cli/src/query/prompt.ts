import { createInterface, type Interface } from 'node:readline';
import { clip } from '../terminal/clip';
import { linesOf } from '../terminal/error-lines';
import { isTerminal, print, printable } from '../terminal/printable';
import { isCommand, obey } from './commands';
import { type History, MOST_ENTRIES } from './history';
import type { Querier } from './querier';
import { compacted, StatementSplitter } from './statements';

const NAME_COLUMNS = 24;

async function say(lines: string[]): Promise<void> {
  await print(lines, process.stderr);
}

/** Reads statements at a terminal until it is left. Only results go to standard output. */
export class Prompt {
  private readonly splitter = new StatementSplitter();
  private readonly editor: Interface;
  /** Lines that were typed or pasted while a query ran. */
  private readonly waiting: string[] = [];
  /** The editor's own list, in which statements take the place of their lines. */
  private recalled: string[];
  private running: AbortController | undefined;
  private isClosed = false;
  private wake: (() => void) | undefined;

  constructor(
    private readonly querier: Querier,
    private readonly history: History,
  ) {
    this.recalled = [...history.entries];
    this.editor = createInterface({
      input: process.stdin,
      output: process.stderr,
      prompt: '',
      terminal: isTerminal(process.stderr),
      history: this.recalled,
      historySize: MOST_ENTRIES,
    });
    this.editor
      .on('history', (lines) => (this.recalled = lines))
      .on('line', (line) => {
        this.waiting.push(line);
        this.wake?.();
      })
      .on('close', () => {
        this.isClosed = true;
        this.wake?.();
      })
      .on('SIGINT', this.interrupt);
  }

  async run(): Promise<void> {
    // Where the editor does not read single keys, Ctrl-C is a signal.
    process.on('SIGINT', this.interrupt);
    try {
      await say(['End a statement with ; and type \\help for help.']);
      for (let line = await this.nextLine(); line !== undefined; line = await this.nextLine()) {
        if ((await this.take(line).catch((error: unknown) => this.report(error))) === 'quit') return;
      }
      await say(
        this.splitter.isWithinStatement ? ['', 'The last statement had no ; and was not run.'] : [''],
      );
    } finally {
      process.off('SIGINT', this.interrupt);
      this.editor.close();
    }
  }

  private async nextLine(): Promise<string | undefined> {
    if (this.waiting.length === 0 && !this.isClosed) {
      this.show();
      await new Promise<void>((resolve) => (this.wake = resolve));
      this.editor.setPrompt('');
    }
    return this.waiting.shift();
  }

  private show(): void {
    const { collection = 'nearcast', tenant } = this.querier;
    const names = tenant === undefined ? [collection] : [collection, tenant];
    const label = names.map((name) => clip(printable(name), NAME_COLUMNS)).join('/');
    this.editor.setPrompt(`${this.splitter.isWithinStatement ? '...'.padStart(label.length) : label}> `);
    this.editor.prompt(true);
  }

  private async take(line: string): Promise<'quit' | undefined> {
    if (!this.splitter.isWithinStatement && isCommand(line)) {
      const shown = obey(line, this.querier);
      if (shown === 'quit') return shown;
      this.remember(line.trim());
      await say(shown);
      return undefined;
    }
    const statements = [...this.splitter.add(line)];
    const { signal } = (this.running = new AbortController());
    for (const { text } of statements) {
      this.remember(`${compacted(text)};`);
      await this.querier
        .run(text, signal)
        .catch((error: unknown) => (signal.aborted ? say(['Cancelled.']) : this.report(error)));
      if (signal.aborted) break;
    }
    this.running = undefined;
    return undefined;
  }

  private remember(text: string): void {
    this.history.add(text);
    this.recalled.splice(0, Infinity, ...this.history.entries);
  }

  private async report(error: unknown): Promise<void> {
    const [first, ...rest] = linesOf(error);
    await say([`error: ${first!}`, ...rest]);
  }

  /** Drops all that has been entered and has not run. */
  private readonly interrupt = (): void => {
    const { editor, running } = this;
    this.waiting.length = 0;
    this.splitter.takeRest();
    if (editor.terminal && !this.isClosed) {
      editor.write(null, { ctrl: true, name: 'e' });
      editor.write(null, { ctrl: true, name: 'u' });
    }
    process.stderr.write(editor.terminal ? '^C\n' : '\n');
    if (running) running.abort();
    else if (!this.isClosed) this.show();
  };
}
