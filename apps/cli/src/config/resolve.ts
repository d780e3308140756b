import path from 'node:path';
import type { CoordinatorOptions } from '@nearcast/coordinator';
import { systemMemoryBytes } from '@nearcast/turns';
import { checkAccess } from './access';
import { type Given, readConfigFile } from './config-file';
import { embeddingOf } from './embedding';
import { butGot, holdsSecretSetting } from './secrets';
import {
  type CommandName,
  COORDINATOR_COUNTS,
  DEFAULTS,
  isSecret,
  keyOf,
  type PartialValues,
  type SettingName,
  SETTINGS,
  type SettingsOf,
  settingsOf,
  textOf,
  variableOf,
} from './settings';
import { checkTransport } from './transport';
import { UsageError } from './usage-error';

export type Flags = Partial<Record<SettingName | 'config', string>>;

function parse(name: SettingName, { value, source }: Given): unknown {
  const { schema, expected } = SETTINGS[name];
  if (!isSecret(name) && typeof value === 'string' && holdsSecretSetting(value))
    throw new UsageError(`${source}: expected ${expected}, but its value seems to hold another setting`);
  const result = schema.safeParse(typeof value === 'string' ? value.trim() : value);
  if (result.success) return result.data;
  throw new UsageError(`${source}: expected ${expected}${isSecret(name) ? '' : butGot(value)}`);
}

/** Templates and compose files write an unset variable as an empty one. */
function variable(env: NodeJS.ProcessEnv, name: string): string | undefined {
  return env[name]?.trim() === '' ? undefined : env[name];
}

/**
 * A flag wins over a variable, that over the file, and that over the default.
 * One file or environment can serve every command: each takes the settings that it has.
 */
export function resolveSettings<Command extends CommandName>(
  command: Command,
  flags: Flags,
  env: NodeJS.ProcessEnv,
): SettingsOf<Command> {
  const file = flags.config ?? variable(env, 'NEARCAST_CONFIG');
  const chosen = file === undefined ? new Map<SettingName, Given>() : readConfigFile(file);
  for (const [name, given] of chosen) parse(name, given);

  const settings: Record<string, unknown> = { ...DEFAULTS[command] };
  for (const name of settingsOf(command)) {
    const value = flags[name] ?? variable(env, variableOf(name));
    if (value !== undefined) {
      chosen.set(name, { value, source: flags[name] === undefined ? variableOf(name) : `--${keyOf(name)}` });
    }
    const given = chosen.get(name);
    if (given) settings[name] = parse(name, given);
  }
  // Separate coordinators share no folder, so they have no such default.
  if (command === 'serve' || command === 'cluster')
    settings.backups ??= path.join(String(settings.data), 'backups');
  const source = (name: SettingName): string => chosen.get(name)?.source ?? `the default --${keyOf(name)}`;
  checkTogether(command, settings, source);
  // Only for its checks, which here can say where a value came from.
  embeddingOf(settings, source);
  return settings as SettingsOf<Command>;
}

function checkTogether(
  command: CommandName,
  settings: PartialValues,
  source: (name: SettingName) => string,
): void {
  const { nodes, replicas, join, httpPort } = settings;
  if ('adminKey' in settings) checkAccess(settings, source);
  checkTransport(settings, source);
  if (nodes !== undefined && replicas !== undefined && replicas > nodes) {
    throw new UsageError(
      `${source('replicas')} is ${replicas}, but ${source('nodes')} is ${nodes}: each replica needs its own node`,
    );
  }
  if (command === 'coordinator' && join && !COORDINATOR_COUNTS.includes(join.length)) {
    throw new UsageError(`${source('join')}: expected 1, 3 or 5 coordinators, but got ${join.length}`);
  }
  if (settings.backupEvery !== undefined && settings.backups === undefined) {
    throw new UsageError(`${source('backupEvery')} is set, but there is no --backups to keep them in`);
  }
  for (const other of ['grpcPort', 'peerPort'] as const) {
    if (httpPort && settings[other] === httpPort) {
      throw new UsageError(
        `${source(other)} and ${source('httpPort')} are both ${httpPort}; they must differ`,
      );
    }
  }
}

/** How to give a command these settings. Any user of a machine can read flags, so secrets go as variables. */
export function toInvocation(
  command: CommandName,
  settings: PartialValues,
): { args: string[]; env: Record<string, string> } {
  const args: string[] = [command];
  const env: Record<string, string> = {};
  for (const name of settingsOf(command)) {
    const value = settings[name];
    if (value === undefined) continue;
    if (isSecret(name)) env[variableOf(name)] = textOf(name, value);
    else args.push(`--${keyOf(name)}=${textOf(name, value)}`);
  }
  return { args, env };
}

/** What a coordinator does unasked, and where it keeps backups. */
export function policyOf(
  settings: SettingsOf<'serve'> | SettingsOf<'coordinator'>,
): Omit<CoordinatorOptions, 'data' | 'name' | 'join' | 'nodes' | 'shards' | 'replicas'> {
  const { trainingThreshold, backups, backupKey, s3Endpoint, backupKeep } = settings;
  return {
    trainingThreshold,
    rebalanceEveryMs: settings.rebalanceEvery,
    rebalanceBytesPerSecond: settings.rebalanceRate,
    deadNodeAfterMs: settings.deadNodeAfter,
    splitBytes: settings.splitSize,
    splitQueriesPerSecond: settings.splitQueries,
    backups,
    backupKey,
    s3Endpoint,
    backupEveryMs: settings.backupEvery,
    backupKeep,
  };
}

/** The shape of a new cluster, with the defaults that follow from its size. */
export function foundingShape({
  nodes,
  shards,
  replicas,
}: Pick<SettingsOf<'cluster'>, 'nodes' | 'shards' | 'replicas'>): {
  nodes: number;
  shards: number;
  replicas: number;
} {
  return { nodes, shards: shards ?? nodes, replicas: replicas ?? Math.min(3, nodes) };
}

/** The other half is for requests in flight, LevelDB, and the file pages that searches read. */
const DEFAULT_MEMORY_SHARE = 0.5;

/** For all processes that the command runs. */
export function memoryLimitOf({ memoryLimit }: Pick<PartialValues, 'memoryLimit'>): number {
  return memoryLimit ?? systemMemoryBytes();
}

/** The budget of each of `nodeCount` shard nodes on this machine. */
export function memoryBudgetOf(
  settings: Pick<PartialValues, 'memoryBudget' | 'memoryLimit'>,
  nodeCount = 1,
): number {
  return settings.memoryBudget ?? Math.floor((DEFAULT_MEMORY_SHARE * memoryLimitOf(settings)) / nodeCount);
}
