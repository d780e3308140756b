/** The one definition of the servers' settings. Flags, variables, YAML keys and help all derive from it. */
import * as z from 'zod';
import { ACCESS_DEFAULTS, ACCESS_SETTINGS } from './access';
import { EMBEDDING_DEFAULTS, EMBEDDING_SETTINGS } from './embedding';
import {
  addresses,
  DURATION,
  HOST_NAME,
  integer,
  isAddress,
  NAME,
  oneOf,
  path,
  PORT,
  RATE,
  type Setting,
  SIZE,
} from './kinds';
import { LOAD_SETTINGS, NODE_LOAD_DEFAULTS, ROUTER_LOAD_DEFAULTS } from './load';
import { CREDENTIAL_DEFAULTS, PUBLIC_TLS_DEFAULTS, TRANSPORT_SETTINGS } from './transport';

/** Raft needs a majority, and an even count survives no more failures than the odd one below it. */
export const COORDINATOR_COUNTS = [1, 3, 5];

const PROCESS_SETTINGS = {
  data: {
    schema: path,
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
  shardNodes: {
    schema: addresses,
    expected: 'host:port addresses, separated by commas, none of them twice',
    placeholder: 'addresses',
    description:
      'The peer addresses of some shard nodes, so that a router can start while no coordinator is up',
  },
  name: { ...NAME, description: "This process in logs and status; by default, the machine's name" },
  zone: { ...NAME, description: "The node's rack or zone; a shard's replicas go to different ones" },
} satisfies Record<string, Setting>;

const PLACEMENT_SETTINGS = {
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
  rebalanceEvery: { ...DURATION, description: 'The time over which load is judged before data is moved' },
  rebalanceRate: { ...RATE, description: 'The most that rebalancing copies, in the whole cluster' },
  deadNodeAfter: {
    ...DURATION,
    description: 'How long a node may be silent before its replicas are rebuilt on others',
  },
  splitSize: { ...SIZE, description: 'The size above which a shard is split' },
  splitQueries: {
    ...integer(1, 1_000_000_000),
    description: 'The queries a second above which a shard is split',
  },
} satisfies Record<string, Setting>;

const BACKUP_SETTINGS = {
  backups: {
    schema: path.refine((text) => !text.includes('://') || /^s3:\/\/[\w.-]+(\/|$)/.test(text)),
    expected: 'the path of a folder, or s3://bucket/prefix',
    placeholder: 'place',
    description: 'Where backups are kept; for serve and cluster, by default the folder backups in --data',
  },
  backupKey: {
    schema: z.string().regex(/^\P{Cc}{16,1024}$/u),
    expected: '16 to 1024 characters',
    placeholder: 'secret',
    description: 'Encrypts new backups, and opens those that it encrypted',
    secret: true,
  },
  s3Endpoint: {
    schema: z.url({ protocol: /^https?$/ }).refine((text) => !text.includes('@')),
    expected: 'an http or https URL without credentials',
    placeholder: 'url',
    description: "The S3-compatible service of --backups; by default, Amazon's",
  },
  backupEvery: {
    ...DURATION,
    description: 'The time between scheduled backups; without it none is scheduled',
  },
  backupKeep: { ...integer(1, 10_000), description: 'Scheduled backups that are kept' },
} satisfies Record<string, Setting>;

const ENGINE_SETTINGS = {
  memoryBudget: {
    ...SIZE,
    description:
      "Memory for a shard node's indexes; by default half of the memory limit, shared by local nodes",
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
} satisfies Record<string, Setting>;

const LOG_SETTINGS = {
  logLevel: {
    ...oneOf('trace', 'debug', 'info', 'warn', 'error', 'silent'),
    description: 'The least severe lines to log',
  },
  logFormat: {
    ...oneOf('auto', 'json', 'pretty'),
    description: 'auto is pretty on a terminal, otherwise json',
  },
} satisfies Record<string, Setting>;

/** By the headings of the manual. */
export const SECTIONS = {
  'Processes and addresses': PROCESS_SETTINGS,
  Access: ACCESS_SETTINGS,
  'TLS and the cluster credential': TRANSPORT_SETTINGS,
  'Placement and rebalancing': PLACEMENT_SETTINGS,
  Backups: BACKUP_SETTINGS,
  Embedders: EMBEDDING_SETTINGS,
  Engine: ENGINE_SETTINGS,
  Load: LOAD_SETTINGS,
  Logs: LOG_SETTINGS,
};

export const SETTINGS = {
  ...PROCESS_SETTINGS,
  ...ACCESS_SETTINGS,
  ...TRANSPORT_SETTINGS,
  ...PLACEMENT_SETTINGS,
  ...BACKUP_SETTINGS,
  ...EMBEDDING_SETTINGS,
  ...ENGINE_SETTINGS,
  ...LOAD_SETTINGS,
  ...LOG_SETTINGS,
};

export type SettingName = keyof typeof SETTINGS;
export type Values = { [Name in SettingName]: z.output<(typeof SETTINGS)[Name]['schema']> };
export type PartialValues = { [Name in SettingName]?: Values[Name] | undefined };

const EVERY_PROCESS = { kernel: 'auto', logLevel: 'info', logFormat: 'auto' } as const;
const HOST = '127.0.0.1';
const API = {
  host: HOST,
  grpcPort: 7420,
  httpPort: 7421,
  ...ACCESS_DEFAULTS,
  ...PUBLIC_TLS_DEFAULTS,
  ...ROUTER_LOAD_DEFAULTS,
  ...EMBEDDING_DEFAULTS,
};
const PEER = { advertise: undefined, name: undefined, insecure: undefined, ...CREDENTIAL_DEFAULTS };
const ENGINE = {
  memoryBudget: undefined,
  backend: 'native',
  threads: undefined,
  ...NODE_LOAD_DEFAULTS,
} as const;
const PLACEMENT = { shards: undefined, replicas: undefined, trainingThreshold: 1000 };
const REBALANCING = {
  rebalanceEvery: 30_000,
  rebalanceRate: 64 * 2 ** 20,
  deadNodeAfter: 600_000,
  splitSize: 64 * 2 ** 30,
  splitQueries: 5000,
};
const BACKUPS = {
  backups: undefined,
  backupKey: undefined,
  s3Endpoint: undefined,
  backupEvery: undefined,
  backupKeep: 7,
};
const JOIN = [`${HOST}:7440`];

/** The settings that each command takes, with their defaults. `undefined` is worked out at start-up. */
export const DEFAULTS = {
  serve: {
    data: './nearcast-data',
    ...API,
    shards: 1,
    trainingThreshold: PLACEMENT.trainingThreshold,
    ...REBALANCING,
    ...BACKUPS,
    ...ENGINE,
    ...EVERY_PROCESS,
  },
  cluster: {
    data: './nearcast-data',
    ...API,
    nodes: 3,
    coordinators: 3,
    routers: 1,
    clusterToken: undefined,
    ...PLACEMENT,
    ...REBALANCING,
    ...BACKUPS,
    ...ENGINE,
    ...EVERY_PROCESS,
  },
  router: {
    ...API,
    join: JOIN,
    shardNodes: undefined,
    name: undefined,
    ...CREDENTIAL_DEFAULTS,
    ...EVERY_PROCESS,
  },
  shard: {
    data: './nearcast-data/shard-0',
    host: HOST,
    peerPort: 7430,
    httpPort: 7431,
    join: JOIN,
    ...PEER,
    zone: undefined,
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
    ...REBALANCING,
    ...BACKUPS,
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

export function isSecret(name: SettingName): boolean {
  return (SETTINGS[name] as Setting).secret === true;
}

/** A value as a user would write it. */
export function textOf(name: SettingName, value: Values[SettingName]): string {
  const setting: Setting = SETTINGS[name];
  if (setting.format) return setting.format(value);
  return typeof value === 'object' && !Array.isArray(value) ? JSON.stringify(value) : String(value);
}
