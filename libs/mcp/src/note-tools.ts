import { NotFoundError } from '@nearcast/client';
import * as z from 'zod';
import { noSuch, READS, REPLACES, requiredText, tool, type Tool } from './tool';

const name = requiredText('The exact name of the note, such as "profile" or "project-plan"');

export const NOTE_TOOLS: Tool[] = [
  tool({
    name: 'memory_read',
    title: 'Read a note',
    description:
      'Read a named note whole. Notes hold longer texts that change over time, such as a profile, a plan or standing ' +
      'instructions. If there is none of that name, the error lists the names that exist.',
    annotations: READS,
    input: { name },
    async run(input, call) {
      try {
        const note = (await call('ReadNote', input)).note!;
        return { name: note.name, content: note.text, read_only: note.readOnly, time: note.time };
      } catch (error) {
        throw error instanceof NotFoundError ? await noSuch('note', input.name, call) : error;
      }
    },
  }),
  tool({
    name: 'memory_write',
    title: 'Write a note',
    description:
      'Create a named note, or replace all of its content. To change a part, call memory_read first and send the whole ' +
      'new text. A read-only note cannot be changed. For a single fact use fact_add.',
    annotations: REPLACES,
    input: { name, content: z.string().describe('The whole text of the note') },
    async run({ name, content }, call) {
      const [old] = (await call('ListMemories', { kinds: ['note'], names: [name], limit: 1 })).memories;
      // Without `readOnly`, so that a model can neither lift that mark nor write over it.
      await call('WriteNote', { name, text: content, scope: old?.scope, ttlSeconds: old?.ttlSeconds });
      return { written: name };
    },
  }),
];
