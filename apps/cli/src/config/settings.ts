/** The one definition of the servers' settings. Flags, variables, YAML keys and help all derive from it. */
import { homedir } from 'node:os';
import { z } from 'zod';

/** Values reach a schema as text, whatever their source, so that all sources accept the same spellings. */
export interface Setting<Value = unknown> {
  schema: z.ZodType<Value>;
  /** Completes "expected ...". */
  expected: string;
  placeholder: string;
  description: string;
}

type Kind<Value> = Omit<Setting<Value>, 'description'>;

function integer(min: number, max: number): Kind<number> {
  const schema = z.string().regex(/^\d+$/).transform(Number).pipe(z.number().min(min).max(max));
  return { schema, expected: `a whole number from ${min} to ${max}`, placeholder: 'n' };
}

function oneOf<const Name extends string>(...names: Name[]): Kind<Name> {
  const schema = z.string().toLowerCase().pipe(z.enum(names));
  return { schema, expected: `one of ${names.join(', ')}`, placeholder: 'name' };
}

const LEAST_SIZE_BYTES = 2 ** 20;

/** `512MiB` and Kubernetes' `512Mi` count in 1,024s, `512MB` and `512M` in 1,000s, and a bare number in bytes. */
function bytesOf(text: string): number {
  const [, amount, prefix = '', binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(text) ?? [];
  const power = ['', 'k', 'm', 'g', 't'].indexOf(prefix.toLowerCase());
  return Math.floor(Number(amount) * (binary ? 1024 : 1000) ** power);
}

const SIZE: Kind<number> = {
  schema: z.string().transform(bytesOf).pipe(z.int().min(LEAST_SIZE_BYTES)),
  expected: 'a size of at least 1MiB, such as 512MiB or 4GiB',
  placeholder: 'size',
};
const PORT: Kind<number> = { ...integer(0, 65_535), placeholder: 'port' };
const HOST_NAME = /^[\w-]+(\.[\w-]+)*\.?$/;

function isAddress(text: string, port: 'required' | 'optional'): boolean {
  const [, ipv6, host = '', digits] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(text) ?? [];
  if (ipv6 === undefined ? !HOST_NAME.test(host) : !z.ipv6().safeParse(ipv6).success) return false;
  return digits === undefined ? port === 'optional' : Number(digits) >= 1 && Number(digits) <= 65_535;
}

const addresses = z
  .union([z.string().transform((text) => text.split(',')), z.array(z.string())])
  .transform((list) => list.map((address) => address.trim()))
  .refine((list) => list.length > 0 && list.every((address) => isAddress(address, 'required')))
  .refine((list) => new Set(list).size === list.length);

/** Raft needs a majority, and an even count survives no more failures than the odd one below it. */
export const COORDINATOR_COUNTS = [1, 3, 5];

export const SETTINGS = {
  data: {
    schema: z
      .string()
      .regex(/^\P{Cc}+$/u)
      .transform((path) => path.replace(/^~(?=\/|$)/, () => homedir())),
    expected: 'the path of a folder',
    placeholder: 'folder',
    description: 'Where the data is kept',
  },
  host: {
    schema: z.union([z.ipv6(), z.string().regex(HOST_NAME)]),
    expected: 'a host name or an IP address, without a port',
    placeholder: 'host',
    description: 'The interface to listen on; 0.0.0.0 is all of them',
  },
  grpcPort: { ...PORT, description: 'The port of the gRPC API; 0 picks a free one' },
  httpPort: { ...PORT, description: 'The port of /healthz, /readyz, /metrics and, on a router, REST' },
  peerPort: { ...PORT, description: 'The port that the other processes of the cluster call' },
  advertise: {
    schema: z.string().refine((text) => isAddress(text, 'optional')),
    expected: 'host or host:port',
    placeholder: 'address',
    description: 'How the other processes reach this one; by default, where it listens',
  },
  join: {
    schema: addresses,
    expected: 'host:port addresses, separated by commas, none of them twice',
    placeholder: 'addresses',
    description: 'The peer addresses of all coordinators; a coordinator without it is the only one',
  },
  name: {
    schema: z.string().regex(/^[\w.-]{1,253}$/),
    expected: 'up to 253 letters, digits, dots, dashes and underscores',
    placeholder: 'name',
    description: "This process in logs and status; by default, the machine's name",
  },
  nodes: { ...integer(1, 256), description: 'Shard nodes that a new cluster starts with' },
  shards: {
    ...integer(1, 1024),
    description: 'Shards that a new cluster starts with; by default, one a node',
  },
  replicas: { ...integer(1, 7), description: 'Replicas of each shard; by default 3, or one a node if fewer' },
  coordinators: {
    ...integer(1, 5),
    schema: integer(1, 5).schema.refine((count) => COORDINATOR_COUNTS.includes(count)),
    expected: '1, 3 or 5',
    description: 'Coordinator processes',
  },
  routers: { ...integer(1, 64), description: 'Router processes; those after the first take free ports' },
  trainingThreshold: {
    ...integer(1, 1_000_000_000),
    description: "Points for each shard at which a collection's routing is first trained",
  },
  memoryBudget: {
    ...SIZE,
    description:
      "Memory for a shard node's indexes; by default half of the container's or the machine's, shared by local nodes",
  },
  backend: { ...oneOf('native', 'hnswlib-node'), description: 'What builds and walks the graphs' },
  kernel: {
    ...oneOf('auto', 'avx512', 'avx2', 'neon', 'portable'),
    description: 'The instructions that compute distances',
  },
  threads: {
    ...integer(1, 256),
    description: "A shard node's native threads; by default, chosen from the cores",
  },
  logLevel: {
    ...oneOf('trace', 'debug', 'info', 'warn', 'error', 'silent'),
    description: 'The least severe lines to log',
  },
  logFormat: {
    ...oneOf('auto', 'json', 'pretty'),
    description: 'auto is pretty on a terminal, otherwise json',
  },
} satisfies Record<string, Setting>;

export type SettingName = keyof typeof SETTINGS;
export type Values = { [Name in SettingName]: z.output<(typeof SETTINGS)[Name]['schema']> };
export type PartialValues = { [Name in SettingName]?: Values[Name] | undefined };

const EVERY_PROCESS = { kernel: 'auto', logLevel: 'info', logFormat: 'auto' } as const;
const HOST = '127.0.0.1';
const API = { host: HOST, grpcPort: 7420, httpPort: 7421 };
const PEER = { advertise: undefined, name: undefined };
const ENGINE = { memoryBudget: undefined, backend: 'native', threads: undefined } as const;
const PLACEMENT = { shards: undefined, replicas: undefined, trainingThreshold: 1000 };
const JOIN = [`${HOST}:7440`];

/** The settings that each command takes, with their defaults. `undefined` is worked out at start-up. */
export const DEFAULTS = {
  serve: {
    data: './nearcast-data',
    ...API,
    shards: 1,
    trainingThreshold: PLACEMENT.trainingThreshold,
    ...ENGINE,
    ...EVERY_PROCESS,
  },
  cluster: {
    data: './nearcast-data',
    ...API,
    nodes: 3,
    coordinators: 3,
    routers: 1,
    ...PLACEMENT,
    ...ENGINE,
    ...EVERY_PROCESS,
  },
  router: { ...API, join: JOIN, name: undefined, ...EVERY_PROCESS },
  shard: {
    data: './nearcast-data/shard-0',
    host: HOST,
    peerPort: 7430,
    httpPort: 7431,
    join: JOIN,
    ...PEER,
    ...ENGINE,
    ...EVERY_PROCESS,
  },
  coordinator: {
    data: './nearcast-data/coordinator-0',
    host: HOST,
    peerPort: 7440,
    httpPort: 7441,
    join: undefined,
    ...PEER,
    nodes: 1,
    ...PLACEMENT,
    ...EVERY_PROCESS,
  },
} satisfies Record<string, PartialValues>;

export type CommandName = keyof typeof DEFAULTS;

export type SettingsOf<Command extends CommandName> = {
  [Name in keyof (typeof DEFAULTS)[Command] & SettingName]:
    Values[Name] | Extract<(typeof DEFAULTS)[Command][Name], undefined>;
};

export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[];

export function settingsOf(command: CommandName): SettingName[] {
  return SETTING_NAMES.filter((name) => name in DEFAULTS[command]);
}

/** The YAML key, and the flag without its dashes. */
export function keyOf(name: SettingName): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export function variableOf(name: SettingName): string {
  return `NEARCAST_${keyOf(name).replaceAll('-', '_').toUpperCase()}`;
}
