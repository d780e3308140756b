/** Plans the walk along a MATCH pattern. */
import { LIMITS } from '@nearcast/platform';
import { QUERY_LIMITS } from '../limits';
import { Mistake, quoted } from '../mistake';
import type { Pattern, PatternNode, Setting, Word } from '../syntax/tree';
import type { Binder } from './binder';
import { filterOf, idsIn } from './conditions';
import type { Step, Term } from './plan';
import type { Scope, Table } from './scope';
import { allOf, slotsOf } from './terms';

export const LABELS = '_labels';
const REVERSED = { outgoing: 'incoming', incoming: 'outgoing', both: 'both' } as const;

/** A pattern, with a slot for each of its points and links. */
export class Walk {
  /** By place in the pattern. A variable that comes twice has one slot. */
  readonly nodeSlots: number[];
  private readonly linkSlots: number[];

  constructor(
    private readonly pattern: Pattern,
    private readonly table: Table,
    scope: Scope,
  ) {
    const { nodes, links } = pattern;
    if (links.length > QUERY_LIMITS.links)
      throw new Mistake(
        links[QUERY_LIMITS.links]!.at,
        `the pattern has more than the limit of ${QUERY_LIMITS.links} links`,
      );
    this.nodeSlots = nodes.map(({ variable }) => {
      const known = variable ? scope.find(variable.text) : -1;
      return known >= 0 ? known : scope.add({ kind: 'point', name: variable?.text, table }, variable);
    });
    this.linkSlots = links.map(({ variable, length }) =>
      scope.add({ kind: length ? 'path' : 'edge', name: variable?.text }, variable),
    );
    const schema = table.settings.graphSchema;
    this.checkLabels(nodes, 'node_labels', schema?.nodeLabels);
    this.checkLabels(
      links,
      'edge_labels',
      schema?.edgeLabels.map(({ name }) => name),
    );
  }

  /** What the pattern says of its points. */
  conditions(binder: Binder): Term[] {
    const { terms } = binder;
    return this.pattern.nodes.flatMap(({ labels, properties }, place) => {
      const slot = this.nodeSlots[place]!;
      const has = ({ text, at }: Word): Term =>
        terms.use(terms.call(at, '=', terms.column(at, slot, ['payload', LABELS]), terms.value(at, text)));
      return [...labels.map(has), ...properties.map((property) => propertyTest(property, slot, binder))];
    });
  }

  /** The slot to start from: that of the search, or else the one that the conditions narrow down most. */
  anchor(ranked: number | undefined, conditions: readonly Term[]): number {
    const narrowness = (slot: number): number =>
      conditions
        .filter((term) => slotsOf(term).every((other) => other === slot))
        .reduce((sum, term) => {
          if (idsIn(term, slot)) return sum + 2 ** 40;
          if (term.kind === 'test' && term.path[1] === LABELS) return sum + 1;
          if (term.kind === 'test' && ('$eq' in term.operators || '$in' in term.operators))
            return sum + 2 ** 20;
          return sum + (filterOf(term) ? 2 ** 10 : 1);
        }, 0);
    return (
      ranked ?? this.nodeSlots.reduce((best, slot) => (narrowness(slot) > narrowness(best) ? slot : best))
    );
  }

  /** From the anchor to the right end, then from the anchor to the left end. Each still lacks what others read of it. */
  steps(anchor: number, binder: Binder, finish: (term: Term) => Term): Step[] {
    const { nodeSlots, linkSlots } = this;
    const start = nodeSlots.indexOf(anchor);
    const places = [...linkSlots.keys()];
    const filled = new Set([anchor]);
    return [...places.slice(start), ...places.slice(0, start).reverse()].map((place) => {
      const { direction, labels, length, properties } = this.pattern.links[place]!;
      const isReversed = place < start;
      const [from, to] = [nodeSlots[place + Number(isReversed)]!, nodeSlots[place + Number(!isReversed)]!];
      const edge = linkSlots[place]!;
      const isClosing = filled.has(to);
      filled.add(to);
      return {
        ...{ from, to, edge, length, isClosing, isReversed },
        direction: isReversed ? REVERSED[direction] : direction,
        labels: [...new Set(labels.map(({ text }) => text))],
        edgeWhere: allOf(properties.map((property) => finish(propertyTest(property, edge, binder)))),
        ...{ keepsEdges: false, needsProperties: false, isReachOnly: false, where: undefined },
      };
    });
  }

  private checkLabels(
    parts: readonly PatternNode[],
    list: string,
    allowed: readonly string[] | undefined,
  ): void {
    for (const { labels } of parts) {
      if (labels.length > LIMITS.askedLabels)
        throw new Mistake(labels[0]!.at, `there are more than the limit of ${LIMITS.askedLabels} labels`);
      const unknown = labels.find(({ text }) => allowed?.includes(text) === false);
      if (unknown === undefined) continue;
      const schema = `the graph_schema of collection ${quoted(this.table.name)}`;
      throw new Mistake(unknown.at, `${quoted(unknown.text)} is not among the ${list} in ${schema}`);
    }
  }
}

function propertyTest({ name, value }: Setting, slot: number, binder: Binder): Term {
  const { scope, terms } = binder;
  const path = scope.tableOf(slot) ? scope.pathOf(slot, [name.text], name.at) : ['properties', name.text];
  const constant = terms.value(value.at, binder.constant(value, 'a property in a pattern'));
  return terms.use(binder.comparison(name.at, '=', terms.column(name.at, slot, path), constant));
}
