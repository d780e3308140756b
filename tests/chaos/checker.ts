import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { finished, temporaryFolder, TestProcess } from '../testing';

/** checker/model.go says what the fields mean. */
export interface RecordedCall {
  client: number;
  key: string;
  kind: 'put' | 'delete' | 'get';
  ifVersion?: number | undefined;
  outcome: 'ok' | 'aborted' | 'absent' | 'unknown';
  value?: string;
  version?: number;
  startUs: number;
  endUs: number;
}

/** Builds the Go program, and gives a function that throws unless a history is linearizable. */
export async function buildChecker(): Promise<(history: RecordedCall[]) => Promise<void>> {
  const program = join(temporaryFolder(), 'checker');
  const env = { PATH: `${process.env.PATH}${delimiter}/usr/local/go/bin` };
  const args = ['build', '-buildvcs=false', '-o', program, '.'];
  const built = await finished(new TestProcess('go', args, { cwd: join(__dirname, 'checker'), env }));
  if (built.code !== 0)
    throw new Error(
      `the chaos test needs Go 1.21 or later, and could not build its checker:\n${built.stderr}`,
    );

  return async (history) => {
    // It outlives a failed run.
    const folder = mkdtempSync(join(tmpdir(), 'nearcast-history-'));
    const file = join(folder, 'history.json');
    writeFileSync(file, JSON.stringify(history));
    const { code, stderr } = await finished(new TestProcess(program, [file]));
    if (code !== 0) throw new Error(`the history in ${file} failed its check:\n${stderr}`);
    rmSync(folder, { recursive: true });
  };
}
