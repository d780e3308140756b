import { z } from 'zod';
import { BenchError } from './data-set';
import { objectsIn } from './text-lines';

const LAYOUT = 'A set of conversations is a folder with turns.jsonl and questions.jsonl.';
const name = z.string().min(1);
const turn = z.object({ tenant: name, id: name, text: name });
const question = z.object({ tenant: name, question: name, evidence: z.array(name).min(1) });

export interface Conversation {
  tenant: string;
  turns: z.infer<typeof turn>[];
  /** Each with the ids of the turns that answer it. */
  questions: z.infer<typeof question>[];
}

/** Those that have questions, in the order of their first turns. */
export function readConversations(folder: string): Conversation[] {
  const turns = objectsIn(folder, 'turns.jsonl', LAYOUT, turn, 'the strings "tenant", "id" and "text"');
  const questions = objectsIn(
    folder,
    'questions.jsonl',
    LAYOUT,
    question,
    '"tenant", "question" and the list "evidence"',
  );
  const byTenant = new Map<string, Conversation>();
  for (const one of turns) {
    const { tenant } = one;
    if (!byTenant.has(tenant)) byTenant.set(tenant, { tenant, turns: [], questions: [] });
    byTenant.get(tenant)!.turns.push(one);
  }
  for (const one of questions) {
    const conversation = byTenant.get(one.tenant);
    const lost = one.evidence.find((id) => !conversation?.turns.some((other) => other.id === id));
    if (lost !== undefined)
      throw new BenchError(
        `${folder}: a question's evidence is ${JSON.stringify(lost)}, but its tenant has no such turn.`,
      );
    conversation!.questions.push(one);
  }
  if (questions.length === 0) throw new BenchError(`${folder}: there is no question.`);
  return [...byTenant.values()].filter((conversation) => conversation.questions.length > 0);
}
