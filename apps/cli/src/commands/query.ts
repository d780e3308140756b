import { UsageError } from '../config/usage-error';
import { History, historyPath } from '../query/history';
import { type ParamFlags, paramsOf } from '../query/params';
import { Prompt } from '../query/prompt';
import { Querier, type QuerierFlags } from '../query/querier';
import { runScript } from '../query/script';

export interface QueryFlags extends QuerierFlags, ParamFlags {
  history: boolean;
}

export async function run(statement: string | undefined, flags: QueryFlags): Promise<void> {
  if (statement?.trim() === '')
    throw new UsageError('the statement is empty; leave it out to read standard input');
  const querier = new Querier(flags, await paramsOf(flags));
  if (statement !== undefined) await querier.run(statement);
  else if (!process.stdin.isTTY) await runScript(process.stdin, querier);
  else await new Prompt(querier, new History(flags.history ? historyPath() : undefined)).run();
}
