import { AbortedError, type Memory } from '@nearcast/client';
import * as z from 'zod';
import {
  ADDS,
  limitOf,
  type MemoryCall,
  MOST_ITEMS,
  noSuch,
  READS,
  REPLACES,
  requiredText,
  tool,
  type Tool,
} from './tool';

const EDIT_ATTEMPTS = 5;

const name = requiredText('The name of the skill, as skill_list shows it');
const description = requiredText('What the skill achieves, and when to use it');
const steps = z.array(z.string()).describe('Its steps in order, each a full instruction');

/** A procedure that a program stored without a name goes by its id. */
function summaryOf({ id, name, text, confidence }: Memory): Record<string, unknown> {
  return { name: name || id, description: text, confidence };
}

async function find(name: string, call: MemoryCall): Promise<Memory> {
  const [named] = (await call('ListMemories', { kinds: ['procedure'], names: [name], limit: 1 })).memories;
  const skill = named ?? (await call('GetMemories', { ids: [name] })).memories[0];
  if (skill?.kind === 'procedure') return skill;
  throw await noSuch('procedure', name, call);
}

async function read(name: string, call: MemoryCall): Promise<Record<string, unknown>> {
  const skill = await find(name, call);
  return { ...summaryOf(skill), steps: skill.steps };
}

/** Keeps every other field, also against a change that comes between the read and the write. */
async function edit(
  name: string,
  changes: { text: string | undefined; steps: string[] | undefined },
  call: MemoryCall,
): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    const old = await find(name, call);
    const { id, kind, scope, category, payload, ttlSeconds, version: ifVersion } = old;
    const { text = old.text, steps = old.steps } = changes;
    try {
      await call('Remember', {
        memories: [
          { id, kind, name: old.name, scope, category, payload, text, steps, ttlSeconds, ifVersion },
        ],
      });
      return;
    } catch (error) {
      if (!(error instanceof AbortedError) || attempt === EDIT_ATTEMPTS) throw error;
    }
  }
}

export const SKILL_TOOLS: Tool[] = [
  tool({
    name: 'skill_list',
    title: 'List skills',
    description:
      'List the saved skills, which are procedures that worked before, each with a confidence from 0 to 1. Use it ' +
      'before a task of several steps, then get the steps of one that fits with skill_read.',
    annotations: READS,
    input: {
      query: z.string().optional().describe('A task to find skills for. Without it the newest are listed'),
      limit: limitOf('skills', MOST_ITEMS),
    },
    async run({ query, limit }, call) {
      const { memories } = query?.trim()
        ? await call('Recall', { query, kinds: ['procedure'], k: limit })
        : await call('ListMemories', { kinds: ['procedure'], limit });
      return { skills: memories.map(summaryOf) };
    },
  }),
  tool({
    name: 'skill_read',
    title: 'Read a skill',
    description:
      'Get the steps of a skill. After you have followed them, report the outcome with skill_update.',
    annotations: READS,
    input: { name },
    run: (input, call) => read(input.name, call),
  }),
  tool({
    name: 'skill_create',
    title: 'Save a skill',
    description:
      'Save a procedure that is worth using again, once you have worked out how to do a task. It starts with a ' +
      'confidence of 0.5. The name must be new; to change a skill use skill_update.',
    annotations: ADDS,
    input: {
      name: requiredText('A short name, such as "release-to-staging"'),
      description,
      steps: steps.default([]),
    },
    async run({ name, description: text, steps }, call) {
      try {
        await call('Remember', { memories: [{ kind: 'procedure', name, text, steps, ifVersion: 0 }] });
      } catch (error) {
        if (!(error instanceof AbortedError)) throw error;
        throw new Error(
          `A skill named ${JSON.stringify(name)} exists, perhaps in another case. Change it with skill_update.`,
          { cause: error },
        );
      }
      return { created: name };
    },
  }),
  tool({
    name: 'skill_update',
    title: 'Update a skill',
    description:
      'Report how one use of a skill ended, or correct it, or both. A success raises its confidence by 0.1 and a ' +
      'failure lowers it by 0.05, so report each use once. What you leave out stays as it is.',
    annotations: { ...REPLACES, idempotentHint: false },
    input: {
      name,
      description: description.optional(),
      steps: steps.optional().describe('All of its steps, in place of the old ones'),
      success: z
        .boolean()
        .optional()
        .describe('True if following the skill has just worked, false if it failed'),
    },
    async run({ name, description: text, steps, success }, call) {
      if ((text ?? steps ?? success) === undefined)
        throw new Error('Give at least one of description, steps and success.');
      if ((text ?? steps) !== undefined) await edit(name, { text, steps }, call);
      if (success !== undefined) await call('Reinforce', { id: (await find(name, call)).id, success });
      return read(name, call);
    },
  }),
  tool({
    name: 'skill_delete',
    title: 'Delete a skill',
    description: 'Delete a skill for good. Use it when the skill no longer applies, or the user asks for it.',
    annotations: REPLACES,
    input: { name },
    async run({ name }, call) {
      await call('Forget', { ids: [(await find(name, call)).id], kinds: ['procedure'] });
      return { deleted: name };
    },
  }),
];
