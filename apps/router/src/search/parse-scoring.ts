import { instantOf } from '@nearcast/engine';
import type { Decay as GivenDecay, Fusion as GivenFusion, FusionStrategy } from '@nearcast/proto';
import { checkFieldPath } from '../validation/filter';
import { checkRange } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';
import { type Decay, type Fusion, SEARCH_LIMITS, type SearchQuery } from './search';

const DEFAULT_RRF_K = 60;
const DEFAULT_BLEND = { averageWeight: 0.6, maximumWeight: 0.3, hitWeight: 0.1 };

export function parseFusion(given: GivenFusion | undefined, queries: readonly SearchQuery[]): Fusion {
  const fusion = given ?? { weights: [] };
  const { strategy = 'rrf', k = DEFAULT_RRF_K } = fusion;
  checkSettingsApply(fusion, strategy);
  switch (strategy) {
    case 'rrf':
      return { strategy, k, weights: parseWeights(fusion.weights, queries) };
    case 'relative_score':
      return { strategy, weights: parseWeights(fusion.weights, queries) };
    case 'weighted':
      return { strategy, ...parseBlend(fusion) };
    case 'average':
    case 'maximum':
      return { strategy };
  }
}

/** A setting that the strategy would ignore is a mistake, and would give a ranking that nobody asked for. */
function checkSettingsApply(fusion: GivenFusion, strategy: FusionStrategy): void {
  const settings: [string, boolean, FusionStrategy[]][] = [
    ['k', fusion.k !== undefined, ['rrf']],
    ['weights', fusion.weights.length > 0, ['rrf', 'relative_score']],
    ['average_weight', fusion.averageWeight !== undefined, ['weighted']],
    ['maximum_weight', fusion.maximumWeight !== undefined, ['weighted']],
    ['hit_weight', fusion.hitWeight !== undefined, ['weighted']],
  ];
  for (const [field, isSet, users] of settings) {
    if (!isSet || users.includes(strategy)) continue;
    throw new Refusal(`fusion.${field} goes with ${users.join(' or ')}, but the strategy is ${strategy}`);
  }
}

function parseWeights(weights: readonly number[], queries: readonly SearchQuery[]): readonly number[] {
  if (weights.length === 0) return queries.map(() => 1);
  if (weights.length !== queries.length) {
    const names = queries.map(({ name }) => name).join(', ');
    throw new Refusal(`fusion.weights has ${weights.length} entries, but needs one for each of: ${names}`);
  }
  for (const [at, weight] of weights.entries()) checkWeight(`weights[${at}]`, weight);
  if (weights.every((weight) => weight === 0)) throw new Refusal('fusion.weights are all 0');
  return weights;
}

function parseBlend(fusion: GivenFusion): typeof DEFAULT_BLEND {
  if ((fusion.averageWeight ?? fusion.maximumWeight ?? fusion.hitWeight) === undefined) return DEFAULT_BLEND;
  const { averageWeight = 0, maximumWeight = 0, hitWeight = 0 } = fusion;
  checkWeight('average_weight', averageWeight);
  checkWeight('maximum_weight', maximumWeight);
  checkWeight('hit_weight', hitWeight);
  if (averageWeight + maximumWeight + hitWeight === 0) {
    throw new Refusal('fusion.average_weight, maximum_weight and hit_weight are all 0');
  }
  return { averageWeight, maximumWeight, hitWeight };
}

function checkWeight(field: string, weight: number): void {
  checkRange(`fusion.${field}`, weight, 0, SEARCH_LIMITS.weight);
}

export function parseDecay({ path, halfLifeSeconds, origin }: GivenDecay): Decay {
  checkFieldPath('decay.path', path);
  if (!(halfLifeSeconds > 0 && Number.isFinite(halfLifeSeconds))) {
    throw new Refusal(`decay.half_life_seconds is ${halfLifeSeconds}, but must be a finite number above 0`);
  }
  const originMs = origin === '' ? Date.now() : instantOf(origin);
  if (originMs === undefined) {
    throw new Refusal(`decay.origin is ${quote(origin)}, but must be a time such as "2026-01-31T12:00:00Z"`);
  }
  return { path, halfLifeMs: halfLifeSeconds * 1000, originMs };
}
