/** The settings that say who may call a router. */
import { BlockList, isIP } from 'node:net';
import * as z from 'zod';
import { HOST_NAME, listOf, type Setting, SWITCH } from './kinds';
import type { PartialValues, SettingName } from './settings';
import { UsageError } from './usage-error';

/** A shorter key could be guessed over a network. */
const STRONG_KEY_CHARACTERS = 16;

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  const family = isIP(host);
  if (family === 0) return host.toLowerCase() === 'localhost';
  return LOOPBACK.check(host, family === 6 ? 'ipv6' : 'ipv4');
}

/** Whoever can alter its answer can sign tokens, so it must not cross a network in the clear. */
function isSafeUrl(text: string): boolean {
  const url = URL.parse(text);
  if (url?.username !== '' || url.password !== '') return false;
  return (
    url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url.hostname.replace(/[[\]]/g, '')))
  );
}

/** As a browser would send it. */
function originOf(text: string): string | undefined {
  if (text === '*') return text;
  const url = URL.parse(text);
  const isBare = url !== null && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`;
  return isBare && !text.includes('*') ? url.origin : undefined;
}

export const KEY = {
  schema: z.string().regex(/^[!-~]{1,1024}$/),
  expected: 'up to 1024 ASCII characters, without spaces',
  placeholder: 'secret',
  secret: true,
};
const CLAIM = { schema: z.string().min(1).max(2048), expected: 'any text', placeholder: 'text' };

export const ACCESS_SETTINGS = {
  adminKey: { ...KEY, description: 'A key that may do everything; it turns authentication on' },
  metricsKey: { ...KEY, description: "A key that may only read a router's /metrics" },
  jwtSecret: {
    schema: z.string().regex(/^\P{Cc}{32,1024}$/u),
    expected: '32 to 1024 characters',
    placeholder: 'secret',
    description: 'Accepts JWTs that are signed with it; it turns authentication on',
    secret: true,
  },
  jwksUrl: {
    schema: z.string().refine(isSafeUrl),
    expected: 'an https URL, or an http URL on loopback, without credentials',
    placeholder: 'url',
    description: 'Accepts JWTs that are signed with a key published there; it turns authentication on',
  },
  jwtIssuer: { ...CLAIM, description: 'The iss that a JWT must have' },
  jwtAudience: { ...CLAIM, description: 'The aud that a JWT must have; --jwks-url needs it' },
  corsOrigins: {
    schema: listOf(z.string().transform(originOf).pipe(z.string())),
    expected: 'origins such as https://app.example.com, separated by commas, or an asterisk',
    placeholder: 'origins',
    description: 'The web pages that may call the API; by default, none',
  },
  allowedHosts: {
    schema: listOf(
      z
        .string()
        .refine((text) => text === '*' || HOST_NAME.test(text))
        .transform((text) => text.toLowerCase().replace(/\.$/, '')),
    ),
    expected: 'host names without ports, separated by commas, or an asterisk',
    placeholder: 'names',
    description: 'The names that HTTP clients may use besides localhost; with authentication, by default any',
  },
  insecure: {
    ...SWITCH,
    description: 'Listens beyond loopback even without authentication or a cluster credential',
  },
} satisfies Record<string, Setting>;

/** For the commands that run a router. */
export const ACCESS_DEFAULTS = {
  adminKey: undefined,
  metricsKey: undefined,
  jwtSecret: undefined,
  jwksUrl: undefined,
  jwtIssuer: undefined,
  jwtAudience: undefined,
  corsOrigins: undefined,
  allowedHosts: undefined,
  insecure: undefined,
};

type AccessValues = Pick<PartialValues, keyof typeof ACCESS_DEFAULTS>;

export function accessOf(settings: AccessValues): Omit<AccessValues, 'insecure'> {
  const { adminKey, metricsKey, jwtSecret, jwksUrl, jwtIssuer, jwtAudience, corsOrigins, allowedHosts } =
    settings;
  return { adminKey, metricsKey, jwtSecret, jwksUrl, jwtIssuer, jwtAudience, corsOrigins, allowedHosts };
}

/** Refuses settings that leave a router more open than they seem to. */
export function checkAccess(settings: PartialValues, source: (name: SettingName) => string): void {
  const { host = '', adminKey, metricsKey, jwtSecret, jwksUrl, corsOrigins, insecure = false } = settings;
  const takesJwts = (jwtSecret ?? jwksUrl) !== undefined;
  const isOpen = adminKey === undefined && !takesJwts;
  const isExposed = !isLoopback(host) && !insecure;
  const refuse = (name: SettingName, problem: string): never => {
    throw new UsageError(`${source(name)} ${problem}`);
  };
  const cure = 'Set NEARCAST_ADMIN_KEY, or pass --insecure';
  if (isOpen && isExposed)
    refuse(
      'host',
      `is ${host}, and without authentication anyone who reaches it could do everything. ${cure}`,
    );
  if (isOpen && corsOrigins?.includes('*') && !insecure)
    refuse('corsOrigins', `is *, and without authentication any web page could do everything. ${cure}`);
  for (const name of ['adminKey', 'metricsKey'] as const) {
    if (isExposed && (settings[name]?.length ?? Infinity) < STRONG_KEY_CHARACTERS)
      refuse(
        name,
        `needs at least ${STRONG_KEY_CHARACTERS} characters on a server that listens beyond loopback`,
      );
  }
  if (metricsKey !== undefined && isOpen) refuse('metricsKey', 'is set, but authentication is off');
  if (metricsKey !== undefined && [adminKey, jwtSecret].includes(metricsKey))
    refuse('metricsKey', 'must differ from the admin key and from the secret of JWTs');
  for (const name of ['jwtIssuer', 'jwtAudience'] as const) {
    if (settings[name] !== undefined && !takesJwts) refuse(name, 'needs --jwt-secret or --jwks-url');
  }
  if (jwksUrl !== undefined && settings.jwtAudience === undefined)
    refuse('jwksUrl', 'needs --jwt-audience, or a token that is meant for another service would work here');
}
