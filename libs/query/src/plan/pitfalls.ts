/** An unknown field is NULL, so these slips would match nothing without a word. They are refused instead. */
import { Mistake, quoted } from '../mistake';
import type { Expression, Statement } from '../syntax/tree';
import { AGGREGATES } from './plan';

/** Each once, though a BETWEEN holds its subject twice. */
function partsOf(expression: Expression): Expression[] {
  const parts = new Set([expression]);
  for (const part of parts) if ('operands' in part) for (const operand of part.operands) parts.add(operand);
  return [...parts];
}

function bareNameOf(expression: Expression): string | undefined {
  return expression.kind === 'name' && expression.parts.length === 1 ? expression.parts[0] : undefined;
}

/** `kind = "tech"`. Where both sides have double quotes, both are taken for fields. */
export function refuseQuotedString(left: Expression, right: Expression): void {
  const isQuoted = (one: Expression): boolean => one.kind === 'name' && one.isQuoted;
  const candidates =
    left.kind !== 'name' && left.kind !== 'call' ? [] : right.kind === 'list' ? right.operands : [right];
  const found = candidates.find((one) => isQuoted(one) && bareNameOf(one) !== undefined);
  if (found && !isQuoted(left))
    throw new Mistake(found.at, 'a string takes single quotes. If this is a field, put it in backticks');
}

/** `SELECT a + b AS total ... WHERE total > 1`. An aggregate's alias cannot be meant there, so it is a field. */
export function refuseAliasInWhere({ columns, where, from }: Statement): void {
  if (where === undefined || 'nodes' in from) return;
  const aliases = new Set<string | undefined>();
  for (const { expression, alias } of columns) {
    const isField = (part: Expression): boolean =>
      (part.kind === 'name' && part.parts.at(-1) === alias?.text) ||
      (part.kind === 'call' && AGGREGATES.includes(part.name));
    if (alias && !partsOf(expression).some(isField)) aliases.add(alias.text);
  }
  const found = partsOf(where).find((part) => aliases.has(bareNameOf(part)));
  if (found === undefined) return;
  const name = quoted(bareNameOf(found)!);
  throw new Mistake(
    found.at,
    `WHERE cannot use the alias ${name}: repeat its expression, or write payload.${name} for the field`,
  );
}
