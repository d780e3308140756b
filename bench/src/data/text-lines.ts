import { isUtf8 } from 'node:buffer';
import type { z } from 'zod';
import { findDataFile, readDataFile } from './data-file';
import { BenchError } from './data-set';

/**
 * Each line that is not blank, and where it is.
 * @param layout A sentence on what the folder should hold.
 */
export function linesOf(folder: string, names: string[], layout: string): { line: string; place: string }[] {
  const file = findDataFile(folder, ...names);
  if (!file) throw new BenchError(`${folder} has no ${names[0]!}. ${layout}`);
  const bytes = readDataFile(file);
  if (!isUtf8(bytes)) throw new BenchError(`${file} is not UTF-8. Save it in that encoding.`);
  const lines = new TextDecoder().decode(bytes).split(/\r\n?|\n/);
  return lines.flatMap((line, at) => (line.trim() === '' ? [] : [{ line, place: `${file}:${at + 1}` }]));
}

/** @param fields What `schema` asks for, in words. */
export function objectsIn<T>(
  folder: string,
  name: string,
  layout: string,
  schema: z.ZodType<T>,
  fields: string,
): T[] {
  return linesOf(folder, [name], layout).map(({ line, place }) => {
    try {
      return schema.parse(JSON.parse(line));
    } catch {
      throw new BenchError(`${place} is not a JSON object with ${fields}.`);
    }
  });
}
