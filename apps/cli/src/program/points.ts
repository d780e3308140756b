/** The commands that move and find points. The code of each is loaded only when it runs. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { ExportFlags } from '../commands/export';
import type { ImportFlags } from '../commands/import';
import type { SearchFlags } from '../commands/search';
import { client, named, repeated, whole } from './clients';

const FILTER = "Only the points that match, in MongoDB's syntax";

function delimiter(text: string): string {
  if (text === 'tab' || text === '\\t') return '\t';
  if (/^[^"\r\n]$/.test(text)) return text;
  throw new InvalidArgumentError('Expected one character, or tab.');
}

const oneOf = (flags: string, description: string, choices: string[]): Option =>
  new Option(flags, description).choices(choices);

export function addPointCommands(program: Command): void {
  addImport(program);
  client(
    program.command('export'),
    'Write points and their edges as JSON Lines or Parquet, which import to the same',
    'export docs.parquet --collection docs',
    'export alice.jsonl.gz --collection notes --tenant alice',
  )
    .argument('[file]', 'Its name gives the format; - is standard output', named, '-')
    .requiredOption('--collection <name>', 'The collection to read', named)
    .option('--tenant <name>', 'Only this tenant; may be repeated', repeated)
    .option('--filter <json>', FILTER)
    .addOption(oneOf('--format <name>', 'In place of what the name says', ['jsonl', 'parquet']))
    .option('--gzip', 'Compress it, as a name with .gz does')
    .action(async (file: string, flags: ExportFlags) =>
      (await import('../commands/export')).run(file, flags),
    );

  client(
    program.command('search'),
    'Search a collection by text, by a vector, or for points like one of its own',
    'search --collection docs --text tides -k 5',
    'search --collection notes --tenant alice --like note-7 --explain',
  )
    .requiredOption('--collection <name>', 'The collection to search', named)
    .option('--text <words>', 'A text to look for', named)
    .addOption(
      oneOf('--text-mode <name>', 'How to match it; by default hybrid with an embedder', [
        'keyword',
        'semantic',
        'hybrid',
      ]),
    )
    .option('--vector <values>', "A vector, such as '[0.1, 0.9]'", named)
    .addOption(
      new Option('--like <id>', "This point's vector; the point itself is left out")
        .argParser(named)
        .conflicts('vector'),
    )
    .option('--filter <json>', FILTER)
    .option('--tenant <name>', 'Whose points to search; may be repeated', repeated)
    .option('-k <count>', 'How many hits', whole(1), 10)
    .addOption(oneOf('--quality <name>', 'The recall to aim for', ['fast', 'balanced', 'accurate', 'exact']))
    .option('--explain', 'Also show what each shard did')
    .action(async (flags: SearchFlags) => (await import('../commands/search')).run(flags));
}

function addImport(program: Command): void {
  const metrics = ['cosine', 'euclidean', 'l2', 'dot', 'ip', 'hamming', 'jaccard'];
  const formats = ['jsonl', 'json', 'csv', 'tsv', 'parquet', 'npy', 'fvecs'];
  client(
    program.command('import'),
    'Load JSON Lines, JSON, CSV, TSV, Parquet, .npy or .fvecs into a collection, and create that if need be',
    'import docs.parquet --collection docs',
    'import base.fvecs --collection sift --metric euclidean',
    'import faq.csv --collection faq --text-column answer --dry-run',
  )
    .argument('<file>', 'Gzipped or not; - is standard input', named)
    .requiredOption('--collection <name>', 'The collection to fill', named)
    .addOption(oneOf('--metric <name>', 'Of a new collection; by default cosine', metrics))
    .option('--embedder <name>', "The server's embedder, for a new collection whose rows have a text", named)
    .option('--tenant <name>', 'The tenant of every row', named)
    .option('--dry-run', 'Check every row, and store nothing')
    .option('--skip-bad-rows', 'Report bad rows and go on; exit with 3 if there were any')
    .optionsGroup('Columns:')
    .option('--id-column <name>', 'By default id or _id', named)
    .option(
      '--vector-column <name>',
      'By default vector, embedding or values; first..last for several',
      named,
    )
    .option('--text-column <name>', 'By default text. It is stored as text', named)
    .option('--tenant-column <name>', 'By default tenant', named)
    .option('--plain-column <name>', 'Put it in the payload whatever its name; may be repeated', repeated)
    .option('--drop-column <name>', 'Leave it out; may be repeated', repeated)
    .option('--as-text <name>', 'Keep the numbers of this column or path as text; may be repeated', repeated)
    .option('--id-prefix <text>', 'Put this before every id', named)
    .option('--id-offset <n>', 'Make ids of row numbers, from this one on', whole(0))
    .optionsGroup('What is otherwise found out from the file:')
    .addOption(oneOf('--format <name>', 'Its format', formats))
    .option('--encoding <name>', 'Such as windows-1250', named)
    .option('--delimiter <character>', 'What parts the cells', delimiter)
    .addOption(oneOf('--decimal <mark>', 'The decimal mark', ['point', 'comma']))
    .addOption(
      new Option('--header-line <n>', 'The line that names the columns')
        .argParser(whole(1))
        .conflicts('header'),
    )
    .option('--no-header', 'No line does; the columns are 0, 1, 2 and so on')
    .option('--no-quotes', 'A quote is a character like any other')
    .option('--rows-key <key>', 'The key of the array of rows in a JSON object', named)
    .action(async (file: string, flags: ImportFlags) =>
      (await import('../commands/import')).run(file, flags),
    );
}
