import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { memoryOf } from '../measure/memory';
import type { ServerProcess } from '../server/server-process';

const MEMORY_INTERVAL_MS = 10;
const FILES_INTERVAL_MS = 250;

/** The most that was seen. The first two are NaN without Linux's /proc. */
export interface Peaks {
  residentBytes: number;
  fileHandles: number;
  packFiles: number;
}

/** Samples a server's process and folder while `work` runs. */
export async function peaksDuring(server: ServerProcess, work: () => Promise<unknown>): Promise<Peaks> {
  const peaks: Peaks = { residentBytes: 0, fileHandles: 0, packFiles: 0 };
  const raise = (figure: keyof Peaks, value: number): number =>
    (peaks[figure] = Math.max(peaks[figure], value));
  const sampleMemory = (): number => raise('residentBytes', memoryOf(server.pid)?.residentBytes ?? NaN);
  const sampleFiles = (): void => {
    const handles = `/proc/${server.pid}/fd`;
    raise('fileHandles', existsSync(handles) ? readdirSync(handles).length : NaN);
    const files = readdirSync(join(server.dataFolder, 'shard', 'indexes'));
    raise('packFiles', files.filter((name) => name.endsWith('.pack')).length);
  };
  const timers = [setInterval(sampleMemory, MEMORY_INTERVAL_MS), setInterval(sampleFiles, FILES_INTERVAL_MS)];
  await work().finally(() => timers.forEach(clearInterval));
  sampleMemory();
  sampleFiles();
  return peaks;
}
