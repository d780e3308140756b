import { basename } from 'node:path';
import { FileError, Input, isEncoding } from '@nearcast/tables';
import { CollectionCalls } from '../client/collection-calls';
import { type ClientFlags, Session } from '../client/session';
import { butGot } from '../config/secrets';
import { UsageError } from '../config/usage-error';
import { ImportRun, type RunFlags } from '../import/import-run';
import { Report } from '../import/report';
import { PartialSuccess } from '../process/partial-success';
import { counted } from '../terminal/format';
import { withProgress } from '../terminal/progress';

const PROGRESS_MS = 250;

export type ImportFlags = ClientFlags & RunFlags;

export async function run(path: string, flags: ImportFlags): Promise<void> {
  const { collection, encoding, dryRun = false } = flags;
  if (encoding !== undefined && !isEncoding(encoding))
    throw new UsageError(
      `--encoding: expected a name such as utf-8, utf-16le, windows-1250 or shift_jis${butGot(encoding)}`,
    );
  if (path === '-' && process.stdin.isTTY)
    throw new UsageError('standard input is a terminal; pipe a file in, or name one');
  const session = new Session(flags);
  const calls = new CollectionCalls(session.server, collection);
  const name = path === '-' ? 'standard input' : path;
  let job: ImportRun | undefined;
  const state = (): string =>
    job?.stored
      ? `Stored so far: ${counted(job.stored, 'row')}. Running the import again is safe.`
      : 'No row is known to be stored.';

  const report = await withProgress(
    () => `Interrupted. ${state()}`,
    async (progress) => {
      const found = new Report(name, collection, dryRun, (line) => progress.say(line));
      const running = (job = new ImportRun(flags, calls, found));
      let input: Input | undefined;
      const timer = setInterval(() => {
        const amounts = {
          done: Math.round((input?.position ?? 0) * running.doneShare),
          total: input?.size ?? 0,
          unit: 'bytes',
        };
        progress.show(
          [{ kind: 'import', subject: basename(name), step: running.step, error: '', ...amounts }],
          calls.notes,
        );
      }, PROGRESS_MS);
      try {
        await running.run((input = await Input.open(path)));
        return found;
      } catch (error) {
        if (!(error instanceof Error) || error instanceof TypeError) throw error;
        const cause = error instanceof FileError ? `${name}: ${error.message}` : error.message;
        const isSure = error instanceof FileError || running.step !== 'storing';
        throw new Error(
          `${cause.replace(/(?<![.?])$/, '.')} ${isSure && !running.stored ? 'Nothing was stored.' : state()}`,
          { cause: error },
        );
      } finally {
        clearInterval(timer);
        await input?.close();
      }
    },
  );
  await session.answer(report.answer(job!.stored), [report.summary()]);
  if (report.badCount === 0) return;
  if (flags.skipBadRows) throw new PartialSuccess();
  throw new Error(
    `${name} has ${counted(report.badCount, 'bad row')}; mend the file, or pass --skip-bad-rows`,
  );
}
