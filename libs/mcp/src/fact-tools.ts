import type { Memory } from '@nearcast/client';
import * as z from 'zod';
import { ADDS, limitOf, READS, REPLACES, requiredText, tool, type Tool } from './tool';

const SHARED = '$shared';

function factOf({ id, text, category, time, tenant }: Memory): object {
  return {
    id,
    content: text,
    ...(category && { category }),
    ...(time && { time }),
    ...(tenant === SHARED && { shared: true }),
  };
}

export const FACT_TOOLS: Tool[] = [
  tool({
    name: 'fact_add',
    title: 'Remember a fact',
    description:
      'Save one lasting fact about the user or their work, such as a preference, a decision or a relationship. ' +
      'Use it when you learn something that will matter in a later conversation. Saving the same fact again keeps ' +
      'one copy. To correct a fact, delete the old one with fact_delete and add the new.',
    annotations: ADDS,
    input: {
      content: requiredText('One sentence that makes sense on its own, with names and dates written out'),
      category: z.string().optional().describe('A short label, such as "preference", "person" or "project"'),
    },
    async run({ content, category }, call) {
      const { ids } = await call('Remember', { memories: [{ text: content, category }] });
      return { id: ids[0] };
    },
  }),
  tool({
    name: 'fact_search',
    title: 'Search facts',
    description:
      'Find saved facts about the user, and entries of the common knowledge base (marked shared), best first. Use it ' +
      'before you answer anything that may depend on an earlier conversation. If the result has semantic: false, only ' +
      'words were matched, so try other words before you conclude that nothing is known.',
    annotations: READS,
    input: {
      query: requiredText('A question or some keywords'),
      category: z.string().optional().describe('Only facts with exactly this label'),
      limit: limitOf('facts', 10),
    },
    async run({ query, category, limit }, call) {
      const categories = category ? [category] : [];
      const { memories, semantic } = await call('Recall', {
        query,
        categories,
        k: limit,
        kinds: ['fact'],
        includeShared: true,
      });
      return {
        facts: memories.map((memory) => ({ ...factOf(memory), score: Number(memory.score.toPrecision(3)) })),
        semantic,
      };
    },
  }),
  tool({
    name: 'fact_recent',
    title: 'List recent facts',
    description:
      'List the facts that were saved last, the newest first. Use it to catch up at the start of a conversation.',
    annotations: READS,
    input: { limit: limitOf('facts', 10) },
    async run({ limit }, call) {
      return { facts: (await call('ListMemories', { kinds: ['fact'], limit })).memories.map(factOf) };
    },
  }),
  tool({
    name: 'fact_delete',
    title: 'Forget a fact',
    description:
      'Delete one fact for good. Use it when a fact is wrong or out of date, or the user asks you to forget it. ' +
      'Shared entries cannot be deleted.',
    annotations: REPLACES,
    input: { id: requiredText('The id that fact_search, fact_recent or fact_add returned') },
    async run({ id }, call) {
      const { forgotten } = await call('Forget', { ids: [id], kinds: ['fact'] });
      if (forgotten > 0) return { deleted: id };
      throw new Error(
        `This user has no fact with the id ${JSON.stringify(id)}. Find the id with fact_search.`,
      );
    },
  }),
];
