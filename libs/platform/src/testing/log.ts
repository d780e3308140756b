import pino from 'pino';

/** A real logger whose lines are kept. */
export function keptLog() {
  const lines: Record<string, any>[] = [];
  const logger = pino({ level: 'info' }, { write: (line) => void lines.push(JSON.parse(line)) });
  return { logger, lines, said: (msg: string) => lines.filter((line) => line.msg === msg) };
}
