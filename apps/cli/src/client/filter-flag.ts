import { isObject, tryJson, type ValueObject } from '@nearcast/tables';
import { UsageError } from '../config/usage-error';

export function filterOf(text: string | undefined): ValueObject | undefined {
  if (text === undefined) return undefined;
  const filter = tryJson(text);
  if (isObject(filter)) return filter;
  throw new UsageError(
    `--filter: expected a JSON object in single quotes, such as '{"year": {"$gte": 2020}}'`,
  );
}
