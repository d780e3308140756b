import pino from 'pino';
import { jsonLine, readableLines } from './logs/safe-lines';

export type Logger = pino.Logger;

export interface LoggerOptions {
  level: pino.LevelWithSilent;
  /** `auto` is `pretty` on a terminal and `json` elsewhere. */
  format?: 'auto' | 'json' | 'pretty';
  /** Tells this process's lines from those of others that share the output. */
  name?: string | undefined;
}

const STDERR = 2;

/** Logs go to standard error, unbuffered, so that the last lines before a crash are not lost. */
export function createLogger({ level, format = 'auto', name }: LoggerOptions): Logger {
  const readable = format === 'pretty' || (format === 'auto' && process.stderr.isTTY);
  const output = pino.destination({ dest: STDERR, sync: true });
  // A full disk or a closed pipe under the log must not take the server down.
  output.on('error', () => undefined);
  const render = readable ? readableLines(process.stderr.isTTY) : jsonLine;
  return pino(
    {
      level,
      base: { pid: process.pid, name },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    { write: (line) => output.write(render(line)) },
  );
}

export function silentLogger(): Logger {
  return pino({ level: 'silent' }, { write: () => undefined });
}
