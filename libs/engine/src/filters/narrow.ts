import type { TextIndex } from '../text';
import { intersect, subtract, unite, type Bitmap } from './bitmap';
import { joined, type Bound, type Condition, type Field, type Leaf } from './condition';
import type { FieldIndex } from './field-index';
import { isPosition } from './paths';
import type { Steps } from './steps';

/** The finished indexes of a partition. */
export interface Indexes {
  fields: readonly FieldIndex[];
  text: TextIndex | undefined;
}

/** The slots that surely match, within those that may. They are one object if nothing is left open. */
interface Estimate {
  sure: Bitmap;
  possible: Bitmap;
}

export interface Narrowed {
  sure: Bitmap;
  /** The slots that only their payloads can decide, and what those must meet. */
  open: { slots: Bitmap; condition: Condition } | undefined;
  indexedPaths: string[];
}

/** What the indexes say of a condition, among the `live` slots. */
export function* narrow(condition: Condition, indexes: Indexes, live: Bitmap): Steps<Narrowed> {
  const narrower = new Narrower(indexes, live);
  const undecided: Condition[] = [];
  const kind = condition.kind === 'or' ? 'or' : 'and';
  const { sure, possible } = yield* narrower.join(
    kind,
    'children' in condition ? condition.children : [condition],
    undecided,
  );
  // What an index decided is true of every open slot under `and`, and false of every one under `or`.
  const open =
    sure === possible ? undefined : { slots: subtract(possible, sure), condition: joined(kind, undecided) };
  return { sure, open, indexedPaths: [...narrower.paths] };
}

function exactly(bits: Bitmap): Estimate {
  return { sure: bits, possible: bits };
}

/** Every estimate that it returns is new, so the caller may change it. */
class Narrower {
  readonly paths = new Set<string>();

  constructor(
    private readonly indexes: Indexes,
    private readonly live: Bitmap,
  ) {}

  /** Adds to `undecided` the children that the indexes do not answer for every slot. */
  *join(kind: 'and' | 'or', children: readonly Condition[], undecided: Condition[] = []): Steps<Estimate> {
    const combine = kind === 'and' ? intersect : unite;
    let total: Estimate | undefined;
    for (const group of kind === 'and'
      ? this.withRangesTogether(children)
      : children.map((child) => [child])) {
      if (total) yield;
      const next = yield* this.estimate(group);
      const isExact = next.sure === next.possible;
      if (!isExact) undecided.push(...group);
      if (!total) total = next;
      else {
        if (!isExact && total.sure === total.possible) total.possible = total.sure.slice();
        combine(total.sure, next.sure);
        if (total.sure !== total.possible) combine(total.possible, next.possible);
      }
    }
    return total ?? exactly(kind === 'and' ? this.live.slice() : this.none());
  }

  /** Two bounds on a field of single values are one range, which is often far smaller than either. */
  private withRangesTogether(conditions: readonly Condition[]): Condition[][] {
    const groups = new Map<unknown, Condition[]>();
    for (const condition of conditions) {
      const index = condition.kind === 'range' && this.indexOf(condition.field, typeof condition.bound.value);
      const key = index && !index.hasSeveralValues ? index : condition;
      if (!groups.get(key)?.push(condition)) groups.set(key, [condition]);
    }
    return [...groups.values()];
  }

  /** Of one condition, or of several ranges that one value must meet. */
  private *estimate(group: readonly Condition[]): Steps<Estimate> {
    const condition = group[0]!;
    switch (condition.kind) {
      case 'and':
      case 'or':
        return yield* this.join(condition.kind, condition.children);
      case 'not': {
        const inner = yield* this.estimate([condition.child]);
        const sure = subtract(this.live.slice(), inner.possible);
        return {
          sure,
          possible: inner.sure === inner.possible ? sure : subtract(this.live.slice(), inner.sure),
        };
      }
      case 'element':
        return { sure: this.none(), possible: (yield* this.join('and', impliedBy(condition))).possible };
      default: {
        const bounds = group.flatMap((member) => (member.kind === 'range' ? member.bound : []));
        const estimate = yield* this.fromIndex(condition, bounds);
        if (estimate) this.paths.add(condition.field.path);
        return estimate ?? { sure: this.none(), possible: this.live.slice() };
      }
    }
  }

  private *fromIndex(leaf: Leaf, bounds: readonly Bound[]): Steps<Estimate | undefined> {
    const { field } = leaf;
    if (leaf.kind === 'text') {
      const { text } = this.indexes;
      if (!text?.fields.some(({ path, language }) => path === field.path && language === leaf.language))
        return undefined;
      const found = yield* text.matching(field.path, leaf.words);
      return exactly(intersect(this.live.slice(), found));
    }
    if (leaf.kind === 'exists') {
      const index = this.indexOf(field, undefined);
      return index && exactly(intersect(this.live.slice(), index.existing.bits));
    }
    let index: FieldIndex | undefined;
    if (leaf.kind === 'range') index = this.indexOf(field, typeof leaf.bound.value);
    if (leaf.kind === 'in' && leaf.values.types.size <= 1)
      index = this.indexOf(field, [...leaf.values.types][0]);
    if (!index) return undefined;
    const sure = this.none();
    yield* leaf.kind === 'in'
      ? index.markEqual(leaf.values.scalars.keys(), sure)
      : index.markWithin(bounds, sure);
    if (index.omitted.size === 0) return exactly(sure);
    return { sure, possible: unite(sure.slice(), index.omitted.bits) };
  }

  /** Without `operandType`, any index of the field serves. */
  private indexOf({ path, holdsInstants }: Field, operandType: string | undefined): FieldIndex | undefined {
    return this.indexes.fields.find(
      ({ definition, operandType: own }) =>
        definition.path === path &&
        (operandType === undefined ||
          (operandType === own && holdsInstants === (definition.type === 'datetime'))),
    );
  }

  private none(): Bitmap {
    return new Uint32Array(this.live.length);
  }
}

/**
 * Conditions on whole paths that hold wherever the `$elemMatch` does. Positions in a path break that rule, and so
 * does null: a field is missing from an element that is an array, which a whole path passes over.
 */
function impliedBy({ inner, tests }: Extract<Leaf, { kind: 'element' }>): Condition[] {
  return (inner.kind === 'and' ? inner.children : [inner]).filter(
    (child) =>
      (child.kind === 'range' ||
        (child.kind === 'in' && (tests === 'value' || !child.values.scalars.has(null)))) &&
      !child.field.path.split('.').some(isPosition),
  );
}
