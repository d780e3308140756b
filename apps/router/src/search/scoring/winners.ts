import type { Steps } from '../../calls/pacer';
import type { Search } from '../search';
import { type Candidate, compareCandidates, type Ranking, selectBest } from './candidate';
import { decayed } from './decay';
import { fuse, unseenScore } from './fusion';

export type Scoring = Pick<Search, 'fusion' | 'decay' | 'end' | 'offset' | 'minScore'>;

/** The hits that a search returns, and whether decay might put a point from deeper rankings among them. */
export function* chooseWinners(
  rankings: readonly Ranking[],
  scoring: Scoring,
): Steps<{ winners: Candidate[]; isSettled: boolean }> {
  const { fusion, decay, end, offset, minScore } = scoring;
  const candidates = fusion === undefined ? rankings[0]!.hits : yield* fuse(rankings, fusion);
  const best = yield* selectBest(candidates, end, decay && ((candidate) => decayed(candidate, decay)));
  return {
    winners: best.slice(offset).filter(({ score }) => score >= minScore),
    isSettled: decay === undefined || shutsOutUnseen(best[end - 1], rankings, scoring),
  };
}

/** Decay only lowers scores, so an unseen point can do no better than if it were new. */
function shutsOutUnseen(
  lastWinner: Candidate | undefined,
  rankings: readonly Ranking[],
  { fusion, minScore }: Scoring,
): boolean {
  if (lastWinner === undefined || !rankings.some(({ isOpen }) => isOpen)) return true;
  if (fusion !== undefined) {
    const unseen = unseenScore(rankings, fusion);
    return unseen < lastWinner.score || unseen < minScore;
  }
  const lastSeen = rankings[0]!.hits.at(-1)!;
  return compareCandidates(lastWinner, lastSeen) <= 0 || lastSeen.score < minScore;
}
