import { join } from 'node:path';
import { MemoryInput, MemoryService, type RecallRequest } from '@nearcast/proto';
import { BenchError } from '../data/data-set';
import { type Conversation, readConversations } from '../data/locomo';
import { miniLm } from '../data/mini-lm';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import { type ApiClient, message, patiently } from '../server/api-client';

const collection = 'memory';
const K = 10;
const TURNS_A_CALL = 256;

/** For each conversation, the share of each question's evidence that was recalled. */
type Recalls = number[][];

async function remember(api: ApiClient, conversations: readonly Conversation[]): Promise<void> {
  for (const { tenant, turns } of conversations) {
    for (let from = 0; from < turns.length; from += TURNS_A_CALL) {
      const memories = turns
        .slice(from, from + TURNS_A_CALL)
        .map(({ id, text }) => message(MemoryInput, { id, text }));
      await patiently(() =>
        api.call(MemoryService, MemoryService.methods.remember, { collection, tenant, memories }),
      );
    }
  }
}

async function recall(
  api: ApiClient,
  conversations: readonly Conversation[],
  semantic: boolean,
  ask: (question: string) => Partial<RecallRequest>,
): Promise<Recalls> {
  const recalls: Recalls = [];
  for (const { tenant, questions } of conversations) {
    const shares: number[] = [];
    for (const { question, evidence } of questions) {
      const request = { collection, tenant, k: K, ...ask(question) };
      const answer = await api.call(MemoryService, MemoryService.methods.recall, request);
      if (answer.semantic !== semantic)
        throw new BenchError(`Recall answered with semantic: ${String(!semantic)}.`);
      const wanted = new Set(evidence);
      shares.push(answer.memories.filter(({ id }) => wanted.has(id)).length / wanted.size);
    }
    recalls.push(shares);
  }
  return recalls;
}

function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

/** How much of what answers a question Recall finds in a long conversation. Each turn is one memory. */
export async function memorySuite(run: Run): Promise<Report> {
  const { conversations: source, cache } = run.options;
  if (!source)
    throw new BenchError(
      'The memory suite needs --conversations, a folder with turns.jsonl and questions.jsonl.',
    );
  const conversations = readConversations(source);
  const questions = conversations.flatMap((one) => one.questions.map(({ question }) => question));
  const byWords = (query: string): Partial<RecallRequest> => ({ query });

  const keyword = await run.withServer(
    ['serve'],
    async ({ api }) => {
      await remember(api, conversations);
      return recall(api, conversations, false, byWords);
    },
    'memory-keyword',
  );

  console.error('Embedding the questions and the turns');
  const folder = join(cache, 'sentences');
  const model = miniLm(folder);
  const vectors = new Map<string, Float32Array>();
  for (const question of questions) vectors.set(question, await model.embed([question]));
  const { semantic, hybrid } = await run.withServer(
    [
      'serve',
      '--default-embedder',
      'local',
      '--transformers-folder',
      folder,
      '--model-folder',
      join(folder, 'models'),
    ],
    async ({ api }) => {
      await remember(api, conversations);
      return {
        semantic: await recall(api, conversations, true, (question) => ({ vector: vectors.get(question)! })),
        hybrid: await recall(api, conversations, true, byWords),
      };
    },
    'memory-hybrid',
  );

  const rows = Object.entries({
    'No embedder (BM25)': keyword,
    'Vectors alone': semantic,
    Hybrid: hybrid,
  }).map(([name, recalls]) => ({ name, all: mean(recalls.flat()), each: recalls.map(mean) }));
  const turns = conversations.reduce((sum, one) => sum + one.turns.length, 0);
  const tenants = conversations.map(({ tenant }) => tenant);
  return {
    title: `Memory: recall@${K} of the evidence, ${fixed(turns)} turns, ${fixed(questions.length)} questions`,
    table: [
      ['', 'All', ...tenants],
      ...rows.map(({ name, all, each }) => [name, ...[all, ...each].map((share) => fixed(share, 3))]),
    ],
    figures: { turns, questions: questions.length, tenants, rows },
  };
}
