import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { BenchError, messageOf } from '../data/data-set';
import { type PeerEntry, PYTHON_PEERS, type PythonPeerName } from './catalogue';

export const DRIVERS = join(__dirname, '..', '..', 'peers');
const UV_VERSION = '0.14.0';
const INSTALL_TIMEOUT_MS = 600_000;

export interface Environment {
  python: string;
  /** The peer's own line of `requirements`. */
  version: string;
  requirements: string;
}

async function execute(program: string, args: string[], env: NodeJS.ProcessEnv = {}): Promise<void> {
  try {
    await promisify(execFile)(program, args, {
      env: { ...process.env, ...env },
      timeout: INSTALL_TIMEOUT_MS,
    });
  } catch (error) {
    const reason = (error as { stderr?: string }).stderr?.trim() || messageOf(error);
    throw new BenchError(`it cannot be installed: ${reason.replace(/\s+/g, ' ')}`);
  }
}

/** Installs the peer unless it is there. An environment's name is a digest of what it holds. */
export async function environmentOf(name: PythonPeerName, cache: string): Promise<Environment> {
  const { distribution, python: wanted }: PeerEntry = PYTHON_PEERS[name];
  const file = join(DRIVERS, 'requirements', `${name}.txt`);
  const requirements = readFileSync(file, 'utf8');
  const digest = createHash('sha256').update(requirements).digest('hex').slice(0, 12);
  const folder = join(cache, 'peers', `${name}-${digest}`);
  const [python, mark] = [join(folder, 'bin', 'python'), join(folder, 'installed')];
  if (!existsSync(mark) || !existsSync(python)) {
    console.error(`Installing ${name}`);
    const tools = join(cache, 'peers', `uv-${UV_VERSION}`);
    const uv = join(tools, 'bin', 'uv');
    if (!existsSync(uv)) {
      await execute('python3', ['-m', 'venv', '--clear', tools]);
      await execute(join(tools, 'bin', 'pip'), ['install', '--quiet', `uv==${UV_VERSION}`]);
    }
    const venv = ['venv', '--quiet', '--clear', '--no-project', '--no-python-downloads', folder];
    // pyenv hides every version but the chosen one.
    await execute(uv, [...venv, '--python', wanted ?? '>=3.11'], wanted ? { PYENV_VERSION: wanted } : {});
    await execute(uv, ['pip', 'install', '--quiet', '--only-binary=:all:', '--python', python, '-r', file]);
    writeFileSync(mark, '');
  }
  const version = requirements.split('\n').find((line) => line.startsWith(`${distribution}==`))!;
  return { python, version, requirements };
}
