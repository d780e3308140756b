import type { ToolAnnotations } from '@modelcontextprotocol/sdk/types.js';
import type { Nearcast, Rpcs } from '@nearcast/client';
import * as z from 'zod';
import type { Owner } from './owner';

type Method = keyof Rpcs extends infer Name
  ? Name extends `MemoryService.${infer Short}`
    ? Short
    : never
  : never;

/** Calls MemoryService for one owner. */
export type MemoryCall = <Name extends Method>(
  method: Name,
  request: Omit<Rpcs[`MemoryService.${Name}`]['request'], keyof Owner>,
) => Promise<Rpcs[`MemoryService.${Name}`]['response']>;

export function memoryCall(db: Nearcast, owner: Owner, signal: AbortSignal): MemoryCall {
  return (method, request) => db.call(`MemoryService.${method}`, { ...request, ...owner }, { signal });
}

export interface Tool<Shape extends z.ZodRawShape = z.ZodRawShape> {
  name: string;
  title: string;
  description: string;
  annotations: ToolAnnotations;
  input: Shape;
  /** What it throws is the tool's result too, so the message should tell a model what to do next. */
  run(input: z.output<z.ZodObject<Shape>>, call: MemoryCall): Promise<Record<string, unknown>>;
}

/** Infers the type of the arguments from their schema. */
export function tool<Shape extends z.ZodRawShape>(definition: Tool<Shape>): Tool {
  return definition;
}

const CLOSED = { openWorldHint: false };
export const READS: ToolAnnotations = { ...CLOSED, readOnlyHint: true };
export const ADDS: ToolAnnotations = {
  ...CLOSED,
  readOnlyHint: false,
  destructiveHint: false,
  idempotentHint: true,
};
export const REPLACES: ToolAnnotations = { ...ADDS, destructiveHint: true };

export const MOST_ITEMS = 100;

export function limitOf(things: string, fallback: number): z.ZodDefault<z.ZodInt> {
  return z.int().min(1).max(MOST_ITEMS).default(fallback).describe(`The most ${things} to return`);
}

export function requiredText(description: string): z.ZodString {
  return z.string().regex(/\S/, 'must not be empty').describe(description);
}

/** Says what there is instead, since a model often has a name only nearly right. */
export async function noSuch(kind: 'note' | 'procedure', name: string, call: MemoryCall): Promise<Error> {
  const { memories, nextCursor } = await call('ListMemories', { kinds: [kind], limit: MOST_ITEMS });
  const word = kind === 'note' ? 'note' : 'skill';
  const names = memories.map((memory) => JSON.stringify(memory.name || memory.id)).join(', ');
  const others =
    names === '' ? `There are no ${word}s yet.` : `The ${nextCursor ? 'newest ' : ''}${word}s are: ${names}.`;
  return new Error(`There is no ${word} named ${JSON.stringify(name)}. ${others}`);
}
