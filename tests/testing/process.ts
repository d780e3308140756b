import { type ChildProcess, spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from './eventually';
import { releaseLater } from './resources';

export const ROOT = join(__dirname, '..', '..');

const REPORTED_LINES = 80;

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

export interface LaunchOptions {
  env?: NodeJS.ProcessEnv | undefined;
  cwd?: string | undefined;
  scope?: typeof releaseLater;
  /** A command that ends by running its arguments in its own place, such as `['prlimit', '--nofile=64']`. */
  under?: string[] | undefined;
  /** Whether its standard input is a pipe for `type`. Otherwise that is empty. */
  hasInput?: boolean;
}

/** The developer's own settings, and those of the npm that runs the tests, stay out of what is tested. */
function cleanEnvironment(): NodeJS.ProcessEnv {
  const foreign = /^(NEARCAST_|NX_|npm_(?!config_)|npm_config_(local_prefix|prefix)$|NODE_ENV$|FORCE_COLOR$)/;
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !foreign.test(name)));
}

/** A process whose output is kept, and which is killed when its test ends. */
export class TestProcess {
  stdout = '';
  stderr = '';
  /** Resolves once the process, and every child that shares its output, has ended. */
  readonly exited: Promise<Exit>;
  exit: Exit | undefined;
  private readonly child: ChildProcess;

  constructor(
    command: string,
    args: string[],
    { env, cwd, hasInput, scope = releaseLater }: LaunchOptions = {},
  ) {
    this.child = spawn(command, args, {
      cwd,
      env: { ...cleanEnvironment(), ...env },
      stdio: [hasInput ? 'pipe' : 'ignore', 'pipe', 'pipe'],
    });
    this.child.stdout!.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    this.child.stderr!.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    this.child.on('error', (error) => (this.stderr += `${error.message}\n`));
    this.exited = new Promise((resolve) => {
      this.child.on('close', (code, signal) => resolve((this.exit = { code, signal })));
    });
    scope({
      release: () => this.release(),
      report: () => {
        const lines = `${this.stdout}${this.stderr}`.trimEnd().split('\n').slice(-REPORTED_LINES);
        return [`--- ${args.join(' ')} (${JSON.stringify(this.exit ?? 'running')})`, ...lines].join('\n');
      },
    });
  }

  get pid(): number {
    return this.child.pid!;
  }

  type(text: string): void {
    this.child.stdin!.write(text);
  }

  signal(signal: NodeJS.Signals): void {
    this.child.kill(signal);
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<Exit> {
    this.signal(signal);
    return this.exited;
  }

  /** Waits for standard output to match. Fails as soon as the process has ended without that. */
  async printed(pattern: RegExp, timeoutMs = 100_000): Promise<RegExpExecArray> {
    await eventually(() => this.exit !== undefined || pattern.test(this.stdout), {
      timeoutMs,
      intervalMs: 10,
    });
    const match = pattern.exec(this.stdout);
    if (match) return match;
    throw new Error(`the process ended with ${JSON.stringify(this.exit)} before ${pattern}:\n${this.stderr}`);
  }

  /** The line that a server prints under `--log-format json`. */
  async ready(timeoutMs?: number): Promise<any> {
    const [line] = await this.printed(/^\{.*"msg":"ready".*\}$/m, timeoutMs);
    return JSON.parse(line);
  }

  /** A descendant that outlives the process may hold its output open, which must not hang the test run. */
  private async release(): Promise<void> {
    const timer = setTimeout(() => {
      this.child.stdout!.destroy();
      this.child.stderr!.destroy();
    }, 5000);
    await this.stop('SIGKILL');
    clearTimeout(timer);
  }
}

/** Starts the built `nearcast` command. */
export function launch(args: string[], options?: LaunchOptions): TestProcess {
  const line = [...(options?.under ?? []), process.execPath, join(ROOT, 'bin', 'nearcast.js'), ...args];
  return new TestProcess(line[0]!, line.slice(1), options);
}

/** Waits for a process to end, and gives all that it left. */
export async function finished(started: TestProcess): Promise<Exit & { stdout: string; stderr: string }> {
  return { ...(await started.exited), stdout: started.stdout, stderr: started.stderr };
}

/** A process that has ended but has not been reaped does not count. */
export function isRunning(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** For a descendant that its parent's end would not reach. */
export function signalLater(pid: number, signal: NodeJS.Signals): void {
  releaseLater({
    release: () => {
      if (isRunning(pid)) process.kill(pid, signal);
    },
  });
}
