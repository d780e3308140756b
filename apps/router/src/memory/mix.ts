/** Makes one answer of the rankings and the newest memories. It does no I/O. */
import type { Steps } from '../calls/pacer';
import { type Ranking, selectBest } from '../search/scoring/candidate';
import { fuse } from '../search/scoring/fusion';
import { normalized } from './identity';
import { decodeMemory, type StoredMemory } from './layout';

export interface Recalled {
  memory: StoredMemory;
  tenant: string;
  score: number;
}

/** Facts that say the same are repeats, whatever their scope or tenant. An episode may well happen twice. */
function sameness({ memory, tenant }: Recalled): string {
  return JSON.stringify(memory.kind === 'fact' ? [normalized(memory.text)] : [tenant, memory.id]);
}

/**
 * The best `k` that have a text, without repeats.
 * @param favoured A tenant whose matches get half of the places, if there are that many. Among a few memories no word
 * is rare, so their BM25 scores would all lose to those of a large knowledge base.
 */
export function* chooseRelevant(
  rankings: readonly Ranking[],
  k: number,
  favoured: string | undefined,
): Steps<Recalled[]> {
  let candidates = rankings[0]!.hits;
  if (rankings.length > 1) {
    const fused = yield* fuse(rankings, {
      strategy: 'relative_score',
      weights: rankings.map(() => 1 / rankings.length),
    });
    candidates = yield* selectBest(fused, fused.length);
  }
  const distinct = new Map<string, Recalled>();
  for (const candidate of candidates) {
    yield;
    if (distinct.size >= k && candidate.tenant !== favoured) continue;
    const recalled = { memory: decodeMemory(candidate), tenant: candidate.tenant, score: candidate.score };
    const { text, name } = recalled.memory;
    const key = sameness(recalled);
    if (text + name !== '' && !distinct.has(key)) distinct.set(key, recalled);
  }
  const all = [...distinct.values()];
  const chosen = new Set(all.filter(({ tenant }) => tenant === favoured).slice(0, Math.floor(k / 2)));
  for (const one of all) if (chosen.size < k) chosen.add(one);
  return all.filter((one) => chosen.has(one));
}

/** The budget goes to the two lists in turn, so a small one leaves some of each. A memory is never cut short. */
export function* mix(
  relevant: readonly Recalled[],
  recent: readonly Recalled[],
  maxCharacters: number,
): Steps<{ chosen: Recalled[]; truncated: boolean }> {
  const seen = new Set<string>();
  for (const one of relevant) yield void seen.add(sameness(one));
  const added: Recalled[] = [];
  for (const one of recent) {
    if (seen.size < seen.add(sameness(one)).size) added.push(one);
    yield;
  }
  const leftOut = new Set<Recalled>();
  let room = maxCharacters;
  for (let place = 0; place < Math.max(relevant.length, added.length); place++) {
    for (const one of [relevant[place], added[place]]) {
      if (one === undefined) continue;
      const size = one.memory.steps.reduce((sum, step) => sum + step.length, one.memory.text.length);
      if (size <= room) room -= size;
      else leftOut.add(one);
    }
  }
  return { chosen: [...relevant, ...added].filter((one) => !leftOut.has(one)), truncated: leftOut.size > 0 };
}
