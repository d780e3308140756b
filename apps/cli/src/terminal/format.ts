import { printable } from './printable';

const SIZE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function formatBytes(bytes: number): string {
  const power = Math.min(SIZE_UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${SIZE_UNITS[power]!}`;
}

export function formatCount(count: number): string {
  return Math.round(count).toLocaleString('en-US');
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatCount(count)} ${count === 1 ? noun : plural}`;
}

export function pointsAndEdges(points: number, edges: number): string {
  return `${counted(points, 'point')}${edges === 0 ? '' : ` and ${counted(edges, 'edge')}`}`;
}

/** Aligned columns. One that is empty in every row is left out. */
export function formatTable(header: string[], rows: string[][]): string[] {
  const columns = [...header.keys()].filter((column) => rows.some((row) => row[column] !== ''));
  const lines = [header, ...rows].map((row) => columns.map((column) => printable(row[column]!)));
  const widths = columns.map((_, at) =>
    lines.reduce((widest, cells) => Math.max(widest, cells[at]!.length), 0),
  );
  return lines.map((cells) =>
    cells
      .map((cell, at) => cell.padEnd(widths[at]!))
      .join('  ')
      .trimEnd(),
  );
}
