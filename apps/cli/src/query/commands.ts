/** The lines between statements that are for this program, and not for the server. */
import { jsonText, quote } from '@nearcast/tables';
import { clip } from '../terminal/clip';
import { printable } from '../terminal/printable';
import { assignmentOf } from './params';
import type { Querier } from './querier';

const SHOWN_COLUMNS = 100;
const HELP = [
  'A statement ends with ; and may take several lines:',
  '  SELECT id, title FROM docs WHERE year >= $since LIMIT 5;',
  '  MATCH (a)-[:KNOWS]->(b) RETURN a.name, b.name;',
  '',
  '\\collection [NAME]   What a MATCH runs on; without a name, none',
  '\\tenant [NAME]       Whose points are meant; without a name, none',
  '\\param NAME[=VALUE]  The value of $NAME: JSON, or else text; without =, none',
  '\\show                Print these three',
  '\\help                Print this',
  '\\quit                Leave, as Ctrl-D does',
  '',
  'Ctrl-C cancels the running query, or what has been typed.',
];

/** No statement starts so. The bare words are what people try first. */
export const isCommand = (line: string): boolean => /^\s*(\\|(help|quit|exit)\s*;?\s*$)/i.test(line);

/** Returns the lines to show. */
export function obey(line: string, querier: Querier): string[] | 'quit' {
  const [, name = '', rest = ''] = /^\\?([^\s;]*)(.*?);?$/s.exec(line.trim())!;
  const argument = rest.trim();
  const command = name.toLowerCase();
  switch (command) {
    case 'collection':
    case 'tenant':
      querier[command] = argument || undefined;
      return [];
    case 'param':
      if (argument === '' || argument.includes('='))
        querier.params.set(...assignmentOf('\\param', argument.replace(/\s*=\s*/, '=')));
      else if (!querier.params.delete(argument.replace(/^\$/, '')))
        throw new Error(
          `there is no parameter ${quote(argument)} to remove; set one with \\param name=value`,
        );
      return [];
    case 'show':
      return [
        `collection: ${querier.collection === undefined ? 'none' : quote(querier.collection)}`,
        `tenant: ${querier.tenant === undefined ? 'none' : quote(querier.tenant)}`,
        ...Array.from(querier.params, ([key, value]) =>
          clip(printable(`$${key}: ${jsonText(value)}`), SHOWN_COLUMNS),
        ),
      ];
    case 'help':
    case '?':
      return HELP;
    case 'quit':
    case 'exit':
    case 'q':
      return 'quit';
    default:
      throw new Error(`there is no command \\${clip(printable(name), SHOWN_COLUMNS)}; \\help lists them`);
  }
}
