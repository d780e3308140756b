import { fixed, type Report } from './report';

/** A ratio of two figures from one run. It is NaN where the run lacks one of them. */
export interface Target {
  what: string;
  ratio: number;
  relation: 'at least' | 'at most' | 'above' | 'below';
  bound: number;
}

export function target(what: string, ratio: number, relation: Target['relation'], bound: number): Target {
  return { what, ratio, relation, bound };
}

export function verdictOf({ ratio, relation, bound }: Target): 'met' | 'missed' | 'not measured' {
  // A round too short for the CPU clock gives 0 on one side.
  if (!(Number.isFinite(ratio) && ratio > 0)) return 'not measured';
  const isMet = {
    'at least': ratio >= bound,
    'at most': ratio <= bound,
    above: ratio > bound,
    below: ratio < bound,
  };
  return isMet[relation] ? 'met' : 'missed';
}

export function targetsReport(targets: readonly Target[]): Report {
  return {
    title: 'Targets',
    table: [
      ['', 'Ratio', 'Target', 'Verdict'],
      ...targets.map((row) => [
        row.what,
        fixed(row.ratio, 2),
        `${row.relation} ${row.bound}`,
        verdictOf(row),
      ]),
    ],
    figures: targets.map((row) => ({ ...row, verdict: verdictOf(row) })),
  };
}
