import type { JsonObject } from '@nearcast/proto';
import type { Evaluator, Plan, Row, Step } from '@nearcast/query';
import type { Follow, GraphReader } from '../graph/graph-reader';
import type { Hop } from '../graph/neighbourhood';
import { Area } from './area';
import { endsFrom, type Found, keyOf, pathsFrom } from './paths';

const ONE_EDGE = { least: 1, most: 1 };
/** A batch is passed on once its rows and the edges that they hold are this many. */
const BATCH_ITEMS = 2048;

/** A row so far, and the edges that it has taken. No match takes an edge twice. */
interface Match {
  row: Row;
  used: readonly string[];
}

/** Extends rows that have their first point to all that the pattern matches. */
export class PatternMatcher {
  constructor(
    private readonly plan: Plan,
    private readonly reader: GraphReader,
    private readonly evaluator: Evaluator,
    private readonly charge: (bytes: number) => void,
  ) {}

  /** What has been read for one batch of starts is let go before the next. */
  async *matches(starts: AsyncIterable<Row[]>): AsyncIterable<Row[]> {
    const { plan, reader, evaluator } = this;
    const tests = plan.steps.map(({ edgeWhere, where }) => ({
      edgePasses: edgeWhere && evaluator.condition(edgeWhere),
      passes: evaluator.condition(where),
    }));
    for await (const rows of starts) {
      let heldBytes = 0;
      const area = new Area(plan, reader, (bytes) => {
        this.charge(bytes);
        heldBytes += bytes;
      });
      let batches: AsyncIterable<Match[]> | Match[][] = [rows.map((row) => ({ row, used: [] }))];
      for (const [nth, step] of plan.steps.entries())
        batches = new StepWalk(step, tests[nth]!, area, nth < plan.steps.length - 1).extend(batches);
      try {
        for await (const batch of batches) yield batch.map(({ row }) => row);
      } finally {
        this.charge(-heldBytes);
      }
    }
  }
}

class StepWalk {
  private readonly follow: Follow;
  private readonly length: NonNullable<Step['length']>;
  /** Those that fail the link's properties. */
  private readonly barred = new Set<Hop>();
  private readonly usable = new Map<string, readonly Hop[]>();

  constructor(
    private readonly step: Step,
    private readonly tests: {
      edgePasses: ((row: Row) => boolean) | undefined;
      passes: (row: Row) => boolean;
    },
    private readonly area: Area,
    private readonly hasNext: boolean,
  ) {
    this.follow = { direction: step.direction, labels: step.labels, withProperties: step.needsProperties };
    this.length = step.length ?? ONE_EDGE;
  }

  async *extend(batches: AsyncIterable<Match[]> | Match[][]): AsyncIterable<Match[]> {
    const { step, area, length } = this;
    const hopsOf = (id: string): readonly Hop[] => this.hopsOf(id);
    for await (const batch of batches) {
      await this.load(batch.map(({ row }) => idIn(row, step.from)));
      let matches: Match[] = [];
      let items = 0;
      for (const match of batch) {
        const start = idIn(match.row, step.from);
        if (area.graph.point(start) === undefined) continue;
        const all = step.isReachOnly
          ? endsFrom(start, length, hopsOf, step.direction === 'both')
          : pathsFrom(start, length, hopsOf, match.used);
        for (const found of all) {
          if (area.pacer.due()) await area.pacer.pause();
          const longer = found && this.extended(match, found);
          if (longer === undefined) continue;
          matches.push(longer);
          if ((items += 1 + (step.keepsEdges || this.hasNext ? found!.hops.length : 0)) < BATCH_ITEMS)
            continue;
          yield matches;
          [matches, items] = [[], 0];
        }
      }
      if (matches.length > 0) yield matches;
    }
  }

  /** One round for each level. */
  private async load(starts: string[]): Promise<void> {
    const { graph, pacer } = this.area;
    const seen = new Set(starts);
    for (let level = [...seen], depth = 0; level.length > 0; depth++) {
      const follow = depth < this.length.most ? this.follow : undefined;
      await graph.load(level, follow);
      const next: string[] = [];
      for (const id of follow ? level : []) {
        for (const hop of graph.hopsOf(id, this.follow)) {
          if (pacer.due()) await pacer.pause();
          if (!this.allows(hop)) this.barred.add(hop);
          if (seen.has(hop.id) || this.barred.has(hop)) continue;
          seen.add(hop.id);
          next.push(hop.id);
        }
      }
      level = next;
    }
  }

  private hopsOf(id: string): readonly Hop[] {
    const { graph } = this.area;
    if (!this.usable.has(id))
      this.usable.set(
        id,
        graph.hopsOf(id, this.follow).filter((hop) => !this.barred.has(hop) && graph.endOf(hop)),
      );
    return this.usable.get(id)!;
  }

  private allows(hop: Hop): boolean {
    const { edgePasses } = this.tests;
    if (edgePasses === undefined) return true;
    const row: Row = [];
    row[this.step.edge] = this.area.edge(hop);
    return edgePasses(row);
  }

  private extended({ row: shorter, used }: Match, { id, hops }: NonNullable<Found>): Match | undefined {
    const { step, area } = this;
    if (step.isClosing && id !== idIn(shorter, step.to)) return undefined;
    const row = step.isClosing ? [...shorter] : shorter.with(step.to, area.point(id));
    if (step.keepsEdges) {
      const edges = (step.isReversed ? hops.toReversed() : hops).map((hop) => area.edge(hop));
      row[step.edge] = step.length ? edges : edges[0]!;
    }
    if (!this.tests.passes(row)) return undefined;
    return { row, used: this.hasNext ? [...used, ...hops.map(({ edge }) => keyOf(edge))] : used };
  }
}

function idIn(row: Row, slot: number): string {
  return (row[slot] as JsonObject).id as string;
}
