import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { inMiB } from '@nearcast/platform';
import { isObject, quote, tryJson, type Value } from '@nearcast/tables';
import { UsageError } from '../config/usage-error';

/** Room for the JSON of the 4 MiB that the server takes. */
export const MOST_PARAMS_BYTES = 16 * 2 ** 20;
const ASSIGNMENT = /^\$?([\p{L}\p{M}\p{N}_]+)=(.*)$/su;

/** By name, without the `$`. */
export type Params = Map<string, Value>;

export interface ParamFlags {
  param?: string[];
  params?: string;
}

/** A `--param` overrides `--params`. */
export async function paramsOf({ param = [], params = '{}' }: ParamFlags): Promise<Params> {
  const isFile = params.startsWith('@');
  const object = tryJson(isFile ? await readParams(params.slice(1)) : params);
  if (!isObject(object))
    throw new UsageError(
      isFile
        ? `--params: ${params.slice(1)} must hold one JSON object, in UTF-8`
        : `--params: expected @file, or a JSON object in single quotes, such as '{"most": 50}'`,
    );
  return new Map([...Object.entries(object), ...param.map((text) => assignmentOf('--param', text))]);
}

/** @param subject The flag or the command that was given it. */
export function assignmentOf(subject: string, text: string): [name: string, value: Value] {
  const [, name, spelled = ''] = ASSIGNMENT.exec(text) ?? [];
  if (name === undefined)
    throw new UsageError(`${subject}: expected name=value, such as most=50, but got ${quote(text)}`);
  const value = tryJson(spelled);
  // No double holds it, so it is an id or a hash.
  const isBeyondNumbers = typeof value === 'bigint' || value === Infinity || value === -Infinity;
  return [name, value === undefined || isBeyondNumbers ? spelled : value];
}

async function readParams(path: string): Promise<string> {
  const bytes = await buffer(createReadStream(path, { end: MOST_PARAMS_BYTES })).catch((cause: unknown) => {
    throw new UsageError(`--params: cannot read ${path} (${(cause as NodeJS.ErrnoException).code ?? ''})`);
  });
  if (bytes.length > MOST_PARAMS_BYTES)
    throw new UsageError(`--params: ${path} is larger than the limit of ${inMiB(MOST_PARAMS_BYTES)}`);
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    throw new UsageError(`--params: ${path} is not UTF-8; save it as that`);
  }
}
