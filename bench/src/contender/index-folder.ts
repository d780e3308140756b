import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { DataSet } from '../data/data-set';

const FORMAT_VERSION = 1;

/** Of the vectors themselves, so changed data never meets an old index. */
export function indexDigest({ metric, base }: DataSet, settings: unknown): string {
  const hash = createHash('sha256').update(
    JSON.stringify([FORMAT_VERSION, metric, base.dimension, settings]),
  );
  return hash.update(base.values).digest('hex').slice(0, 16);
}

/** Holds a whole index or nothing: what a broken build left is removed. */
export class IndexFolder {
  readonly isBuilt: boolean;
  private readonly mark: string;

  constructor(readonly path: string) {
    this.mark = join(path, 'built');
    this.isBuilt = existsSync(this.mark);
    if (!this.isBuilt) rmSync(path, { recursive: true, force: true });
    mkdirSync(path, { recursive: true });
  }

  /** Until `markBuilt`, the index counts as broken. A peer may write to its files, and be killed meanwhile. */
  markInUse(): void {
    rmSync(this.mark, { force: true });
  }

  markBuilt(): void {
    writeFileSync(this.mark, '');
  }
}
