import { type Command, Option } from 'commander';
import type { Setting } from '../config/kinds';
import { type Flags, resolveSettings } from '../config/resolve';
import {
  type CommandName,
  DEFAULTS,
  keyOf,
  type PartialValues,
  type SettingName,
  SETTINGS,
  type SettingsOf,
  settingsOf,
  textOf,
  variableOf,
} from '../config/settings';

interface ServerCommand<Name extends CommandName> {
  name: Name;
  summary: string;
  example: string;
  /** A command's code is loaded only when it runs, so that help is quick and each process small. */
  load: () => Promise<{ run: (settings: SettingsOf<Name>) => Promise<void> }>;
}

export function optionOf(command: CommandName, name: SettingName): Option {
  const { placeholder, description, expected, isSwitch }: Setting = SETTINGS[name];
  const fallback = (DEFAULTS[command] as PartialValues)[name];
  const notes = [
    ...(expected.startsWith('one of') ? [expected] : []),
    ...(fallback === undefined ? [] : [`default: ${textOf(name, fallback)}`]),
    `env: ${variableOf(name)}`,
  ];
  const help = `${description} (${notes.join('; ')})`;
  if (isSwitch) return new Option(`--${keyOf(name)} [${placeholder}]`, help).preset('true');
  return new Option(`--${keyOf(name)} <${placeholder}>`, help);
}

function addServer<Name extends CommandName>(program: Command, server: ServerCommand<Name>): void {
  const { name, summary, example, load } = server;
  const command = program.command(name).description(summary);
  for (const setting of settingsOf(name)) command.addOption(optionOf(name, setting));
  command
    .option(
      '--config <file>',
      'A YAML file of settings, under the names of these flags (env: NEARCAST_CONFIG)',
    )
    .addHelpText('after', `\nExample:\n  nearcast ${name} ${example}`)
    .action(async (flags: Flags) => {
      const settings = resolveSettings(name, flags, process.env);
      await (await load()).run(settings);
    });
}

export function addServers(program: Command): void {
  addServer(program, {
    name: 'serve',
    summary: 'Run the whole database in one process',
    example: '--data /var/lib/nearcast --memory-budget 4GiB',
    load: () => import('../commands/serve'),
  });
  addServer(program, {
    name: 'cluster',
    summary: 'Run a cluster of local processes, and restart any that dies',
    example: '--nodes 3 --shards 6 --replicas 3',
    load: () => import('../commands/cluster'),
  });
  addServer(program, {
    name: 'router',
    summary: 'Run one router, which serves the gRPC and REST API',
    example: '--host 0.0.0.0 --join c0:7440,c1:7440,c2:7440',
    load: () => import('../commands/router'),
  });
  addServer(program, {
    name: 'shard',
    summary: 'Run one shard node, which stores and searches points',
    example: '--data /var/lib/nearcast --host 0.0.0.0 --advertise s0 --join c0:7440,c1:7440,c2:7440',
    load: () => import('../commands/shard'),
  });
  addServer(program, {
    name: 'coordinator',
    summary: 'Run one coordinator, which keeps the catalogue and places the shards',
    example:
      '--data /var/lib/nearcast --host 0.0.0.0 --advertise c0 --join c0:7440,c1:7440,c2:7440 --nodes 3',
    load: () => import('../commands/coordinator'),
  });
}
