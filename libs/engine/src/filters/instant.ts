import type { JsonValue } from '@nearcast/proto';

const DATE = String.raw`(\d{4})-(\d\d)-(\d\d)`;
const TIME = String.raw`(\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,6})\d{0,12})?)?`;
const OFFSET = String.raw`Z|([+-])(\d\d):?(\d\d)`;
const INSTANT = new RegExp(`^${DATE}(?:[T ]${TIME}(?:${OFFSET})?)?$`, 'i');

/** The calendar repeats after 400 years. Date.UTC takes years below 100 for the twentieth century. */
const CYCLE_YEARS = 400;
const CYCLE_MS = 146_097 * 86_400_000;

/**
 * Milliseconds since 1970, to the microsecond, or undefined for what is no date. A number is that already.
 * A string without an offset is in UTC. Date.parse would use the node's time zone, and accepts much else.
 */
export function instantOf(value: JsonValue | undefined): number | undefined {
  if (typeof value === 'number') return value;
  const match = typeof value === 'string' ? INSTANT.exec(value) : null;
  if (!match) return undefined;
  const part = (group: number): number => Number(match[group] ?? 0);
  const year = part(1) + CYCLE_YEARS;
  const month = part(2) - 1;
  const dayMs = Date.UTC(year, month, part(3));
  if (month < 0 || month > 11 || part(3) < 1 || dayMs >= Date.UTC(year, month + 1, 1)) return undefined;
  // Second 60 is a leap second.
  if (part(4) > 23 || part(5) > 59 || part(6) > 60 || part(9) > 23 || part(10) > 59) return undefined;
  const offsetMinutes = (match[8] === '-' ? -1 : 1) * (60 * part(9) + part(10));
  const seconds = 60 * (60 * part(4) + part(5) - offsetMinutes) + part(6);
  return dayMs - CYCLE_MS + 1000 * seconds + Number((match[7] ?? '').padEnd(6, '0')) / 1000;
}
