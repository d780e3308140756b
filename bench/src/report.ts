import { availableParallelism, cpus, totalmem } from 'node:os';
import type { Target } from './targets';

/** What a suite found: a table for people, and the same figures unrounded for programs. */
export interface Report {
  title: string;
  /** The first row is the header. A short row is filled with blanks. */
  table: string[][];
  figures: object;
  /** Its rows in the table of targets. */
  targets?: Target[];
}

/** Aligned for a terminal, and valid Markdown. */
export function formatReport({ title, table }: Report): string {
  const widths = table[0]!.map((_, column) => Math.max(3, ...table.map((row) => row[column]?.length ?? 0)));
  const line = (row: string[]): string => {
    const cells = widths.map((width, at) =>
      at === 0 ? row[0]!.padEnd(width) : (row[at] ?? '').padStart(width),
    );
    return `| ${cells.join(' | ')} |`;
  };
  const rule = widths.map((width, at) => (at === 0 ? '-'.repeat(width) : `${'-'.repeat(width - 1)}:`));
  return [title, '', ...[table[0]!, rule, ...table.slice(1)].map(line)].join('\n');
}

export function fixed(value: number | undefined, digits = 0): string {
  if (value === undefined || !Number.isFinite(value)) return 'n/a';
  return value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

export function mebibytes(bytes: number | undefined): number | undefined {
  return bytes === undefined ? undefined : bytes / 2 ** 20;
}

export const COMPARISON_HEADER = ['', 'Nearcast', 'hnswlib-node', 'Ratio'];

/** A row under COMPARISON_HEADER. */
export function compared(
  label: string,
  ours: number | undefined,
  theirs: number | undefined,
  digits = 0,
): string[] {
  const ratio = ours !== undefined && theirs !== undefined && theirs > 0 ? ours / theirs : undefined;
  return [label, fixed(ours, digits), fixed(theirs, digits), fixed(ratio, 2)];
}

export interface Machine {
  processor: string;
  cores: number;
  memoryBytes: number;
  platform: string;
  node: string;
  kernel: string;
}

export function describeMachine(kernel: string): Machine {
  return {
    processor: cpus()[0]?.model.trim() ?? 'unknown processor',
    cores: availableParallelism(),
    memoryBytes: totalmem(),
    platform: `${process.platform} ${process.arch}`,
    node: process.version,
    kernel,
  };
}

export function formatMachine({ processor, cores, memoryBytes, platform, node, kernel }: Machine): string {
  return `${processor}, ${cores} cores, ${fixed(memoryBytes / 2 ** 30)} GiB, ${platform}, Node ${node}, ${kernel} kernel`;
}
