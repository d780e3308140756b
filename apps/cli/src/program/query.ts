/** The command of the query language. Its code is loaded only when it runs. */
import { type Command, Option } from 'commander';
import type { QueryFlags } from '../commands/query';
import { client, named, repeated, whole } from './clients';

export function addQuery(program: Command): void {
  client(
    program.command('query'),
    'Run a SELECT or MATCH statement, those of standard input, or a prompt',
    "query 'SELECT id, price FROM shop WHERE price < $most' --param most=50",
    "query 'MATCH (a)-[:KNOWS]->(b) RETURN a.name, b.name' --collection people --json",
    'query --tenant alice',
  )
    .argument('[statement]', 'Without it, statements that end with ; are read from standard input')
    .option('--collection <name>', 'What a MATCH runs on', named)
    .option('--tenant <name>', 'Whose points are meant', named)
    .option('--param <name=value>', 'The value of $name: JSON, or else text; may be repeated', repeated)
    .option('--params <json>', 'An object of values by name, or @file for one in a file', named)
    .addOption(new Option('--consistency <name>', 'By default strong').choices(['strong', 'eventual']))
    .option('--max-staleness-ms <n>', 'How far behind an eventual read may be', whole(0))
    .option('--no-history', 'At the prompt, neither read nor write the file of earlier statements')
    .optionsGroup('Limits, at which a query fails:')
    .option('--max-rows <n>', 'Rows of a result; by default 10000', whole(1))
    .option('--max-memory-bytes <n>', 'What the server holds for it; by default 64 MiB', whole(1))
    .option('--timeout-ms <n>', 'Its time; by default 30000', whole(1))
    .action(async (statement: string | undefined, flags: QueryFlags) =>
      (await import('../commands/query')).run(statement, flags),
    );
}
