const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
const LONGEST_SUMMARY = 300;

export function count(value: number): string {
  return value.toLocaleString('en');
}

export function counted(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? '' : 's'}`;
}

export function rough(value: number): string {
  return value.toLocaleString('en', { maximumFractionDigits: value < 1 ? 2 : value < 100 ? 1 : 0 });
}

export function milliseconds(value: number): string {
  return `${rough(value)} ms`;
}

export function bytes(value: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(value, 1)) / 10), BYTE_UNITS.length - 1);
  return `${rough(value / 1024 ** power)} ${BYTE_UNITS[power]!}`;
}

export function clipped(text: string, longest: number): string {
  return text.length > longest ? `${text.slice(0, longest - 1)}…` : text;
}

/** The start of a payload, as JSON. */
export function summary(payload: object | undefined): string {
  const fields = Object.entries(payload ?? {}).map(([key, value]) => `${key}: ${JSON.stringify(value)}`);
  return clipped(fields.join(', '), LONGEST_SUMMARY);
}
