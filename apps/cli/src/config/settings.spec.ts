import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  type CommandName,
  DEFAULTS,
  keyOf,
  type PartialValues,
  SETTING_NAMES,
  SETTINGS,
  textOf,
} from './settings';

const COMMANDS = Object.keys(DEFAULTS) as CommandName[];

/** Such as "`1` (serve)": the commands are named unless all that take the setting share the default. */
function defaultsCell(commands: CommandName[], name: keyof PartialValues): string {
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

it('are listed in the manual as the schema defines them', () => {
  const manual = readFileSync(join(__dirname, '../../../../docs/configuration.md'), 'utf8');
  const listed = manual
    .split('\n')
    .filter((line) => line.startsWith('| `--'))
    .map((line) => line.split(/\s*\|\s*/).slice(1, -1));
  const defined = SETTING_NAMES.map((name) => {
    const commands = COMMANDS.filter((command) => name in DEFAULTS[command]);
    const { description, expected } = SETTINGS[name];
    const users = commands.length === COMMANDS.length ? 'all' : commands.join(', ');
    return [`\`--${keyOf(name)}\``, users, defaultsCell(commands, name), `${description}. Takes ${expected}`];
  });
  expect(listed).toEqual(defined);
});
