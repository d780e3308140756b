import { CommanderError } from 'commander';
import { UsageError } from './config/usage-error';
import type * as Embedded from './embedded/open-folder';
import { PartialSuccess } from './process/partial-success';
import { reportToSupervisor } from './process/supervised';
import { createProgram } from './program/program';
import { linesOf } from './terminal/error-lines';
import { print } from './terminal/printable';

const EXIT_FAILURE = 1;
const EXIT_USAGE = 2;
const EXIT_PARTIAL = 3;

/** Runs a command line to its end, and resolves with the exit code. */
export async function main(argv: string[], version: string): Promise<number> {
  // Whoever reads the output may leave before a server does.
  process.stdout.on('error', () => undefined);
  try {
    await createProgram(version).parseAsync(argv);
    return 0;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_USAGE;
    if (error instanceof PartialSuccess) return EXIT_PARTIAL;
    const [first, ...rest] = linesOf(error);
    const isReported = await reportToSupervisor({ type: 'failed', problem: [first, ...rest].join('\n') });
    if (!isReported) await print([`error: ${first!}`, ...rest], process.stderr);
    return error instanceof UsageError ? EXIT_USAGE : EXIT_FAILURE;
  }
}

/** For index.ts. No command loads it. */
export function loadEmbedded(): Promise<typeof Embedded> {
  return import('./embedded/open-folder');
}
