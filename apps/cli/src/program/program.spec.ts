import type { Command } from 'commander';
import { createProgram } from './program';

const allOf = (command: Command): Command[] => [command, ...command.commands.flatMap(allOf)];
const lineOf = (command: Command): string =>
  command.parent ? `${lineOf(command.parent)} ${command.name()}` : command.name();

it.each(allOf(createProgram('0')).map((command) => [lineOf(command), command] as const))(
  'gives examples of %s that it accepts',
  async (line, command) => {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const examples = help.split('Example:\n')[1]!.trim().split(/\n\s*/);
    for (const example of examples) {
      const program = createProgram('0');
      const ran: string[] = [];
      for (const each of allOf(program)) {
        if (each.commands.length === 0) each.action(() => void ran.push(lineOf(each)));
      }
      const words = example.match(/'[^']*'|\S+/g)!.map((word) => word.replaceAll("'", ''));
      await program.parseAsync(words.slice(1), { from: 'user' });
      expect(ran).toEqual([expect.stringContaining(line)]);
    }
  },
);
