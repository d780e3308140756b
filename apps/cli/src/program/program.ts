import { Command } from 'commander';
import { printable } from '../terminal/printable';
import { addClients } from './clients';
import { addPointCommands } from './points';
import { addQuery } from './query';
import { addServers } from './servers';

export function createProgram(version: string): Command {
  const program = new Command('nearcast')
    .description('A vector database that sends each query only to the shards that can hold its answer.')
    .version(version)
    .addHelpText('after', '\nExample:\n  nearcast serve --data ./nearcast-data')
    .configureOutput({ outputError: (message, write) => write(withoutHarm(message)) })
    .exitOverride();
  addServers(program);
  addPointCommands(program);
  addQuery(program);
  addClients(program);
  return program;
}

/** These messages quote the command line, where a flag that is unknown or out of place may bring a secret. */
function withoutHarm(message: string): string {
  const withoutValue = message.replace(/('--?[^=\n']*)=[^]*'/, "$1'");
  return withoutValue.split('\n').map(printable).join('\n');
}
