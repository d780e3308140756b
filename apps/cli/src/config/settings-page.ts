/** docs/settings.md, made from the schema. */
import type { Setting } from './kinds';
import {
  type CommandName,
  DEFAULTS,
  keyOf,
  type PartialValues,
  SECTIONS,
  type SettingName,
  SETTINGS,
  textOf,
  variableOf,
} from './settings';

const COMMANDS = Object.keys(DEFAULTS) as CommandName[];

const INTRODUCTION = `<!-- Generated from apps/cli/src/config/ by \`npm run docs:settings\`. Do not edit. -->

# Settings

Each setting is a flag, a variable, and a key of the YAML file, which is the flag without its dashes.
[Commands](configuration.md#settings) says how the three combine. Give a **secret** as a variable or in the file,
because other users of a machine can read flags.
`;

/** Such as "`1` (serve)": the commands are named unless all that take the setting share the default. */
function defaultsCell(commands: CommandName[], name: SettingName): string {
  const groups = new Map<string, CommandName[]>();
  for (const command of commands) {
    const value = (DEFAULTS[command] as PartialValues)[name];
    if (value === undefined) continue;
    const text = textOf(name, value);
    groups.set(text, [...(groups.get(text) ?? []), command]);
  }
  return [...groups]
    .map(([value, users]) =>
      users.length === commands.length ? `\`${value}\`` : `\`${value}\` (${users.join(', ')})`,
    )
    .join(', ');
}

function row(name: SettingName): string {
  const { description, expected, secret = false }: Setting = SETTINGS[name];
  const commands = COMMANDS.filter((command) => name in DEFAULTS[command]);
  const meaning = `${description}. Takes ${expected}`.replace(/--[a-z][\w-]*/g, '`$&`');
  const cells = [
    `\`--${keyOf(name)}\`<br>\`${variableOf(name)}\``,
    commands.length === COMMANDS.length ? 'all' : commands.join(', '),
    defaultsCell(commands, name),
    secret ? `**Secret.** ${meaning}` : meaning,
  ];
  return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
}

export function settingsPage(): string {
  const sections = Object.entries(SECTIONS).map(([title, settings]) => {
    const rows = (Object.keys(settings) as SettingName[]).map(row);
    const head = ['| Flag and variable | Commands | Default | Meaning |', '| --- | --- | --- | --- |'];
    return [`## ${title}`, '', ...head, ...rows, ''].join('\n');
  });
  return [INTRODUCTION, ...sections].join('\n');
}
