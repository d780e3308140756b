import type { Job } from '@nearcast/proto';
import { Format, MultiBar, type Options, Presets, type SingleBar } from 'cli-progress';
import { formatBytes, formatCount } from './format';
import { isTerminal, print, printable } from './printable';

const BAR_WIDTH = 20;
const BAR: Options = {
  barsize: BAR_WIDTH,
  barGlue: '',
  barCompleteString: Presets.shades_classic.barCompleteChar.repeat(BAR_WIDTH),
  barIncompleteString: Presets.shades_classic.barIncompleteChar.repeat(BAR_WIDTH),
};
/** A log gets a line for each of this many parts of a job. */
const LOGGED_PARTS = 10;

/** A total may be an estimate that the work overtakes. */
const fractionOf = ({ done, total }: Job): number => (total === 0 ? 0 : Math.min(1, done / total));

export function describeJob(job: Job, withBar: boolean): string {
  const { kind, subject, step, error, done, total, unit } = job;
  const amount = unit === 'bytes' ? formatBytes : formatCount;
  const noun = unit === 'bytes' ? '' : ` ${unit}`;
  const parts = [step];
  if (total > 0)
    parts.push(`${amount(done)} of ${amount(total)}${noun} (${Math.floor(100 * fractionOf(job))}%)`);
  else if (done > 0) parts.push(`${amount(done)}${noun}`);
  const bar = withBar ? `${Format.BarFormat(fractionOf(job), BAR)} ` : '';
  return `${bar}${`${kind} ${subject}`.trim()}: ${parts.join(', ')}${error === '' ? '' : `; ${error}`}`;
}

export interface Progress {
  /** Replaces what was shown before. */
  show(jobs: readonly Job[], notes: readonly string[]): void;
  /** Prints a line that stays. */
  say(line: string): void;
  close(): void;
}

export function openProgress(stream: NodeJS.WriteStream = process.stderr): Progress {
  return isTerminal(stream) ? new Bars(stream) : new Lines(stream);
}

/** @param onStop Runs when a signal ends the process meanwhile, and returns the last line to print. */
export async function withProgress<Result>(
  onStop: () => string,
  work: (progress: Progress) => Promise<Result>,
): Promise<Result> {
  const progress = openProgress();
  const onSignal = (signal: NodeJS.Signals): void => {
    progress.close();
    // Without a listener the signal now ends the process, which is what a shell expects to see.
    void print([onStop()], process.stderr).then(() => process.kill(process.pid, signal));
  };
  process.once('SIGINT', onSignal).once('SIGTERM', onSignal);
  try {
    return await work(progress);
  } finally {
    process.off('SIGINT', onSignal).off('SIGTERM', onSignal);
    progress.close();
  }
}

class Bars implements Progress {
  private readonly screen: MultiBar;
  private readonly rows: SingleBar[] = [];

  constructor(private readonly stream: NodeJS.WriteStream) {
    this.screen = new MultiBar({
      stream,
      // A function, because a template would expand braces in a name.
      format: (_options, _progress, { line }: { line: string }) => line,
      // Lines are cut to fit, and no mode of the terminal is changed that a kill would leave so.
      linewrap: true,
      forceRedraw: true,
      clearOnComplete: true,
    });
  }

  show(jobs: readonly Job[], notes: readonly string[]): void {
    const all = [...notes, ...jobs.map((job) => describeJob(job, true))];
    // What has scrolled away cannot be redrawn.
    const lines = all.slice(0, Math.max(1, (this.stream.rows || Infinity) - 2)).map(printable);
    while (this.rows.length > Math.max(1, lines.length)) this.screen.remove(this.rows.pop()!);
    while (this.rows.length < lines.length) this.rows.push(this.screen.create(1, 0, { line: '' }));
    this.rows.forEach((row, at) => row.update({ line: lines[at] ?? '' }));
    if (this.rows.length > 0) this.screen.update();
  }

  say(line: string): void {
    if (this.rows.length === 0) return void print([line], this.stream);
    this.screen.log(`${printable(line)}\n`);
    this.screen.update();
  }

  close(): void {
    if (this.rows.length > 0) this.screen.stop();
  }
}

/** Says only what is new, so that a long job does not fill a log. */
class Lines implements Progress {
  private said = new Set<string>();

  constructor(private readonly stream: NodeJS.WriteStream) {}

  show(jobs: readonly Job[], notes: readonly string[]): void {
    const lines = new Map(notes.map((note) => [note, note]));
    for (const job of jobs) {
      const part = job.total > 0 ? LOGGED_PARTS * fractionOf(job) : Math.log2(1 + job.done);
      lines.set(
        JSON.stringify([job.kind, job.subject, job.step, job.error, Math.floor(part)]),
        describeJob(job, false),
      );
    }
    const news = [...lines].filter(([gist]) => !this.said.has(gist)).map(([, line]) => line);
    this.said = new Set(lines.keys());
    void print(news, this.stream);
  }

  say(line: string): void {
    void print([line], this.stream);
  }

  close(): void {
    this.said.clear();
  }
}
