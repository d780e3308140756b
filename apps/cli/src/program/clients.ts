/** The commands that talk to a running server. The code of each is loaded only when it runs. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { ClientFlags } from '../client/session';
import type * as Backups from '../commands/backup';
import type * as Keys from '../commands/keys';
import type { McpFlags } from '../commands/mcp';
import type * as Rebalancing from '../commands/rebalance';
import type { StatusFlags } from '../commands/status';
import type { VerifyFlags } from '../commands/verify';
import { EMBEDDING_SETTINGS } from '../config/embedding';
import { millisecondsOf } from '../config/kinds';
import { type SettingName, SETTINGS } from '../config/settings';
import { optionOf } from './servers';

const backups = (): Promise<typeof Backups> => import('../commands/backup');
const keys = (): Promise<typeof Keys> => import('../commands/keys');
const rebalancing = (): Promise<typeof Rebalancing> => import('../commands/rebalance');

function described(command: Command, summary: string, ...examples: string[]): Command {
  const lines = examples.map((example) => `\n  nearcast ${example}`);
  return command.description(summary).addHelpText('after', `\nExample:${lines.join('')}`);
}

function connecting(command: Command, summary: string, ...examples: string[]): Command {
  const url = new Option('--url <url>', "A router's HTTP address")
    .default('http://127.0.0.1:7421')
    .env('NEARCAST_URL');
  return described(command, summary, ...examples)
    .addOption(url)
    .addOption(new Option('--api-key <key>', 'An API key, the admin key or a JWT').env('NEARCAST_API_KEY'))
    .addOption(
      new Option('--ca <file>', 'The authorities to trust for an https --url, in place of the usual').env(
        'NEARCAST_CA',
      ),
    );
}

export function client(command: Command, summary: string, ...examples: string[]): Command {
  return connecting(command, summary, ...examples).option('--json', 'Print the answer as JSON');
}

function change(command: Command, summary: string, ...examples: string[]): Command {
  return client(command, summary, ...examples)
    .option('--dry-run', 'Only print the plan')
    .option('--no-wait', 'Return once it has begun');
}

/** The server takes an empty value as none, so an unset variable in a script would widen what is overwritten. */
export function named(text: string): string {
  if (text === '') throw new InvalidArgumentError('Expected a name.');
  return text;
}

export const repeated = (text: string, earlier: string[] = []): string[] => [...earlier, named(text)];

export function whole(least: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Expected a whole number of at least ${least}.`);
  };
}

function count(name: 'shards' | 'replicas'): (text: string) => number {
  return (text) => {
    const { data } = SETTINGS[name].schema.safeParse(text);
    if (data === undefined) throw new InvalidArgumentError(`Expected ${SETTINGS[name].expected}.`);
    return data;
  };
}

export function addClients(program: Command): void {
  client(program.command('status'), 'Show the jobs, the nodes and the shards', 'status --watch')
    .option('--watch', 'Keep showing them until interrupted')
    .action(async (flags: StatusFlags) => (await import('../commands/status')).run(flags));
  client(
    program.command('verify'),
    'Check that the replicas of every shard agree; exit with 1 if they do not',
    'verify --deep --url http://127.0.0.1:7421',
  )
    .option('--deep', 'Also read every row, and check copies against records')
    .option('--repair', 'Rebuild the replicas that are found bad')
    .action(async (flags: VerifyFlags) => (await import('../commands/verify')).run(flags));
  addMcp(program);
  addKeys(program);
  addBackups(program);
  addRebalancing(program);
}

function addMcp(program: Command): void {
  const command = connecting(
    program.command('mcp'),
    "Serve one user's memory to an MCP client, over standard input and output",
    'mcp --data ./agent-memory',
    'mcp --url http://127.0.0.1:7421 --tenant alice',
  )
    .option('--data <folder>', 'Keep the memory in this folder, with no server', named)
    .option(
      '--tenant <name>',
      "Whose memory it is; by default the credential's tenant, or with --data, default",
      named,
    )
    .option('--collection <name>', "By default the credential's only collection, or memory", named);
  const ofFolder = [...Object.keys(EMBEDDING_SETTINGS), 'memoryBudget'] as SettingName[];
  for (const name of ofFolder) command.addOption(optionOf('serve', name).helpGroup('With --data:'));
  command.addOption(
    new Option('--config <file>', 'A YAML file of the settings of serve').helpGroup('With --data:'),
  );
  command.action(async (flags: McpFlags) => {
    const isOwn = flags.data !== undefined;
    const misplaced = isOwn ? ['url', 'apiKey', 'ca'] : [...ofFolder, 'config'];
    const given = command.options.find(
      (one) =>
        misplaced.includes(one.attributeName()) &&
        command.getOptionValueSource(one.attributeName()) === 'cli',
    );
    if (given) command.error(`error: ${given.long!} ${isOwn ? 'cannot be used with' : 'needs'} --data`);
    await (await import('../commands/mcp')).run(flags);
  });
}

function seconds(text: string): number {
  const ms = millisecondsOf(text);
  if (!(ms >= 1000)) throw new InvalidArgumentError('Expected a time of at least 1s, such as 12h or 90d.');
  return Math.floor(ms / 1000);
}

function addKeys(program: Command): void {
  const group = described(program.command('keys'), 'Create, list and revoke API keys', 'keys list');
  const role = new Option('--role <role>', 'What it may do').choices(['reader', 'writer', 'admin']);
  client(
    group.command('create'),
    'Make a key, and print its secret',
    'keys create alice-phone --role writer --collection notes --tenant alice --ttl 90d',
  )
    .argument('[name]', 'What it is for')
    .addOption(role.makeOptionMandatory())
    .option('--collection <name>', 'Only this collection; may be repeated', repeated)
    .option('--tenant <name>', 'Only this tenant, and reading $shared', named)
    .option('--ttl <time>', 'How long it works; by default, until it is revoked', seconds)
    .action(async (name: string | undefined, flags: Keys.CreateFlags) => (await keys()).create(name, flags));
  client(group.command('list'), 'List the keys, without their secrets', 'keys list --json').action(
    async (flags: ClientFlags) => (await keys()).list(flags),
  );
  client(group.command('revoke <id>'), 'End a key on every router', 'keys revoke 4f2a9c01d7e3b865').action(
    async (id: string, flags: ClientFlags) => (await keys()).revoke(id, flags),
  );
}

function addBackups(program: Command): void {
  const backup = described(
    program.command('backup'),
    'Create, list, verify and delete backups',
    'backup create before-upgrade',
  );
  client(
    backup.command('create', { isDefault: true }),
    'Back up one consistent cut of the cluster; the default',
    'backup create before-upgrade --collection docs',
  )
    .argument('[name]', 'By default, the time')
    .option('--collection <name>', 'Only this collection; may be repeated', repeated)
    .action(async (name: string | undefined, flags: Backups.CreateFlags) =>
      (await backups()).create(name, flags),
    );
  client(backup.command('list'), 'List the backups', 'backup list --json').action(
    async (flags: ClientFlags) => (await backups()).list(flags),
  );
  for (const [verb, method, summary] of [
    ['show', 'show', 'Show a backup and its collections'],
    ['verify', 'verify', 'Read all of a backup; exit with 1 if it is not intact'],
    ['delete', 'remove', 'Delete a backup, or cancel one that is running'],
  ] as const) {
    client(backup.command(`${verb} <name>`), summary, `backup ${verb} before-upgrade`).action(
      async (name: string, flags: ClientFlags) => (await backups())[method](name, flags),
    );
  }

  client(
    program.command('restore <name>'),
    'Verify a backup, and restore it or a part of it',
    'restore before-upgrade --collection docs --new-name old-docs',
    'restore before-upgrade --collection notes --tenant alice --overwrite',
  )
    .option('--collection <name>', 'Only this collection; may be repeated', repeated)
    .option('--new-name <name>', 'Restore the one collection under this name', named)
    .option('--tenant <name>', 'Only this tenant of the one collection', named)
    .option('--overwrite', 'Replace the collections, or the tenant, that exist')
    .action(async (name: string, flags: Backups.RestoreFlags) => (await backups()).restore(name, flags));
}

function addRebalancing(program: Command): void {
  const node = described(program.command('node'), 'Drain or remove a shard node', 'node drain shard-2');
  change(node.command('drain'), 'Move every replica off a node', 'node drain shard-2 --dry-run')
    .argument('<node>', 'Its name or id')
    .option('--cancel', 'End its drain or removal instead')
    .action(async (name: string, flags: Rebalancing.DrainFlags) => (await rebalancing()).drain(name, flags));
  change(node.command('remove'), 'Drain a node, alive or dead, and forget it', 'node remove shard-2')
    .argument('<node>', 'Its name or id')
    .action(async (name: string, flags: Rebalancing.ChangeFlags) =>
      (await rebalancing()).removeNode(name, flags),
    );

  change(
    program.command('reshape'),
    'Change the number of shards or replicas',
    'reshape --shards 8 --replicas 3',
  )
    .option('--shards <n>', 'Shards in the cluster', count('shards'))
    .option('--replicas <n>', 'Replicas of each shard', count('replicas'))
    .action(async (flags: Rebalancing.ReshapeFlags) => (await rebalancing()).reshape(flags));

  const rebalance = described(
    program.command('rebalance'),
    'Pause, resume or preview rebalancing',
    'rebalance plan',
  );
  for (const [verb, summary] of [
    ['plan', 'Print what rebalancing would do from here, and change nothing'],
    ['pause', 'Start no more moves, not even for a drain or a dead node'],
    ['resume', 'End a pause'],
  ] as const) {
    client(rebalance.command(verb), summary, `rebalance ${verb}`).action(async (flags: ClientFlags) =>
      (await rebalancing())[verb](flags),
    );
  }
}
