/** Turns a DocumentFilter into a filter on payloads. */
import { Status, StatusError } from '@nearcast/platform';
import { encodeStruct, type JsonObject, type JsonValue } from '@nearcast/proto';
import type { CollectionSettings } from '@nearcast/proto/internal';
import type { ContainsFilter, DocumentFilter } from '@nearcast/proto/muopdb';
import { quote, Refusal } from '../validation/refusal';
import { integerOf, isTextField, keyOf, OTHER_TEXTS, OTHER_TEXTS_PATH } from './attributes';

const MAX_FILTERS = 1024;
/** Of our 32 levels, each change between `and` and `or` takes two, and the deepest `contains` six. */
const MAX_ALTERNATIONS = 13;
const MAX_PLACE_LENGTH = 256;
const INTEGER = /^-?\d{1,19}$/;
const DECIMAL = /^-?\d{1,64}(?:\.\d{1,64})?(?:e[+-]?\d{1,2})?$/i;

type Junction = 'and' | 'or';

/** @param field The request's name for the filter. */
export function toFilter(field: string, filter: DocumentFilter, settings: CollectionSettings): Uint8Array {
  return encodeStruct(new Translation(field, settings).of(filter, field, 0));
}

class Translation {
  private filters = 0;

  constructor(
    private readonly field: string,
    private readonly settings: CollectionSettings,
  ) {}

  of({ filter }: DocumentFilter, place: string, depth: number): JsonObject {
    this.count();
    switch (filter?.case) {
      case undefined:
        throw new Refusal(`${place} needs one of and, or, contains and not_contains`);
      case 'ids':
        throw new StatusError(
          Status.UNIMPLEMENTED,
          `${place}.ids names MuopDB's internal numbers, which do not exist here; filter by an attribute`,
        );
      case 'contains': {
        const ways = this.waysToContain(filter.value, `${place}.contains`);
        return ways.length === 1 ? ways[0]! : { $or: ways };
      }
      case 'notContains':
        return { $nor: this.waysToContain(filter.value, `${place}.not_contains`) };
      case 'and':
      case 'or': {
        if (depth === MAX_ALTERNATIONS) {
          throw new Refusal(`${this.field} nests "and" and "or" in turn more than ${MAX_ALTERNATIONS} deep`);
        }
        const operands = this.operands(filter.case, filter.value.filters, place, depth + 1);
        if (operands.length > 0) return { [`$${filter.case}`]: operands };
        return filter.case === 'and' ? {} : { $nor: [{}] };
      }
    }
  }

  /** A client that joins conditions two at a time builds a deep chain, which is one level here. */
  private operands(
    junction: Junction,
    filters: DocumentFilter[],
    parent: string,
    depth: number,
  ): JsonObject[] {
    return filters.flatMap((operand, position): JsonObject[] => {
      const place = shortened(`${parent}.${junction}.filters[${position}]`);
      const { filter } = operand;
      if (filter?.case !== junction) return [this.of(operand, place, depth)];
      this.count();
      return this.operands(junction, filter.value.filters, place, depth);
    });
  }

  private waysToContain({ path: name, value }: ContainsFilter, place: string): JsonObject[] {
    const { settings } = this;
    const key = keyOf(`${place}.path`, name);
    if (isTextField(key, settings)) return [{ [key]: { $text: value } }];
    const type = settings.payloadIndexes.find(({ path }) => path === key)?.type;
    if (type === 'keyword' || type === 'datetime') return [{ [key]: value }];
    if (type !== undefined) {
      const spelled = type === 'number' ? numberOf(value) : booleanOf(value);
      if (spelled !== undefined) return [{ [key]: spelled }];
      throw new Refusal(`${place}.value is ${quote(value)}, but attribute ${quote(name)} is a ${type}`, true);
    }
    const whole = { [key]: { $in: [value, numberOf(value) ?? booleanOf(value) ?? value] } };
    if (!isTextField(OTHER_TEXTS_PATH, settings)) return [whole];
    return [whole, { [OTHER_TEXTS]: { $elemMatch: { name, text: { $text: value } } } }];
  }

  private count(): void {
    if (++this.filters > MAX_FILTERS) throw new Refusal(`${this.field} has more than ${MAX_FILTERS} filters`);
  }
}

/** The place in a long chain would crowd the problem out of an error. */
function shortened(place: string): string {
  return place.length > MAX_PLACE_LENGTH ? `...${place.slice(-MAX_PLACE_LENGTH)}` : place;
}

/** As it would be stored. */
function numberOf(text: string): JsonValue | undefined {
  if (INTEGER.test(text)) return integerOf(BigInt(text));
  return DECIMAL.test(text) ? Number(text) : undefined;
}

function booleanOf(text: string): boolean | undefined {
  return text === 'true' || text === 'false' ? text === 'true' : undefined;
}
