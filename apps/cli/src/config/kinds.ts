/** The kinds of value that settings take. */
import { homedir } from 'node:os';
import * as z from 'zod';

/** Values reach a schema as text, whatever their source, so that all sources accept the same spellings. */
export interface Setting<Value = unknown> {
  schema: z.ZodType<Value>;
  /** Completes "expected ...". */
  expected: string;
  placeholder: string;
  description: string;
  /** Writes a value so that the schema reads it back, where `String` would not do. */
  format?(value: Value): string;
  /** Its value is never printed, and never put on a child's command line. */
  secret?: boolean;
  /** Its flag may stand without a value, for true. */
  isSwitch?: boolean;
}

export type Kind<Value> = Omit<Setting<Value>, 'description'>;

/** `grpc-port`, `grpc_port` and `grpcPort` are one key. */
export const canonical = (key: string): string => key.replace(/[-_]/g, '').toLowerCase();

export function integer(min: number, max: number): Kind<number> {
  const schema = z.string().regex(/^\d+$/).transform(Number).pipe(z.number().min(min).max(max));
  return { schema, expected: `a whole number from ${min} to ${max}`, placeholder: 'n' };
}

export function oneOf<const Name extends string>(...names: Name[]): Kind<Name> {
  const schema = z.string().toLowerCase().pipe(z.enum(names));
  return { schema, expected: `one of ${names.join(', ')}`, placeholder: 'name' };
}

export const SWITCH: Kind<boolean> = {
  schema: z.stringbool({ truthy: ['true', '1', 'yes'], falsy: ['false', '0', 'no'] }),
  expected: 'true or false',
  placeholder: 'true|false',
  isSwitch: true,
};

/** Separated by commas, or a YAML list. */
export function listOf(item: z.ZodType<string, string>): z.ZodType<string[]> {
  return z
    .union([z.string().transform((text) => text.split(',')), z.array(z.string())])
    .transform((list) => list.map((text) => text.trim()))
    .pipe(z.array(item).min(1));
}

const LEAST_SIZE_BYTES = 2 ** 20;
const UNIT_BYTES = { B: 1, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 };

/** `512MiB` and Kubernetes' `512Mi` count in 1,024s, `512MB` and `512M` in 1,000s, and a bare number in bytes. */
function bytesOf(text: string): number {
  const [, amount, prefix = '', binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(text) ?? [];
  const power = ['', 'k', 'm', 'g', 't'].indexOf(prefix.toLowerCase());
  return Math.floor(Number(amount) * (binary ? 1024 : 1000) ** power);
}

export const SIZE: Kind<number> = {
  schema: z.string().transform(bytesOf).pipe(z.int().min(LEAST_SIZE_BYTES)),
  expected: 'a size of at least 1MiB, such as 512MiB or 4GiB',
  placeholder: 'size',
  format: (bytes) => inLargestUnit(bytes, UNIT_BYTES),
};
export const PORT: Kind<number> = { ...integer(0, 65_535), placeholder: 'port' };
export const HOST_NAME = /^[\w-]+(\.[\w-]+)*\.?$/;

export function isAddress(text: string, port: 'required' | 'optional'): boolean {
  const [, ipv6, host = '', digits] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(text) ?? [];
  if (ipv6 === undefined ? !HOST_NAME.test(host) : !z.ipv6().safeParse(ipv6).success) return false;
  return digits === undefined ? port === 'optional' : Number(digits) >= 1 && Number(digits) <= 65_535;
}

export const addresses = listOf(z.string().refine((address) => isAddress(address, 'required'))).refine(
  (list) => new Set(list).size === list.length,
);

export const NAME: Kind<string> = {
  schema: z.string().regex(/^[\w.-]{1,253}$/),
  expected: 'up to 253 letters, digits, dots, dashes and underscores',
  placeholder: 'name',
};

export const path = z
  .string()
  .regex(/^\P{Cc}+$/u)
  .transform((text) => text.replace(/^~(?=\/|$)/, () => homedir()));

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function millisecondsOf(text: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h|d)$/.exec(text) ?? [];
  return Math.round(Number(amount) * (UNIT_MS[unit] ?? NaN));
}

/** In milliseconds. The longest is what a timer can wait. */
export const DURATION: Kind<number> = {
  schema: z
    .string()
    .transform(millisecondsOf)
    .pipe(
      z
        .int()
        .min(100)
        .max(24 * UNIT_MS.d!),
    ),
  expected: 'a time from 100ms to 24d, such as 30s, 10m or 6h',
  placeholder: 'time',
  format: (ms) => inLargestUnit(ms, UNIT_MS),
};

/** In bytes a second. */
export const RATE: Kind<number> = {
  schema: z
    .string()
    .transform((text) => bytesOf(text.replace(/\/s$/, '')))
    .pipe(z.int().min(1024)),
  expected: 'a size a second of at least 1KiB, such as 64MiB',
  placeholder: 'size',
  format: (bytes) => inLargestUnit(bytes, UNIT_BYTES),
};

function inLargestUnit(value: number, units: Record<string, number>): string {
  const [unit, size] = Object.entries(units).findLast(([, each]) => value % each === 0)!;
  return `${value / size}${unit}`;
}
