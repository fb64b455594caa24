/** A filter is a template as plain data. It is what a client sends, and what a partition compiles and plans. */
import { compareValues, equalValues, hashKey, kindOf, rankOf } from './compare.js';
import { SpaceError, show } from './errors.js';
import { checkPath, getterOf } from './paths.js';
import { type Entry, type Value, copyValue } from './values.js';

export type RangeOperator = 'gt' | 'gte' | 'lt' | 'lte';

interface Test<Operator, Operand> {
  readonly operator: Operator;
  readonly path: string;
  readonly operand: Operand;
  readonly parts?: undefined;
}

/** A test of one field. */
export type Term =
  | Test<'eq' | 'contains' | RangeOperator, Value>
  | Test<'oneOf', Value[]>
  | Test<'startsWith', string>
  | Test<'exists', boolean>;

export type Filter = Term | { readonly operator: 'and' | 'or' | 'not'; readonly parts: readonly Filter[] };

export const MATCH_ALL: Filter = { operator: 'and', parts: [] };

export type Matcher = (entry: Entry) => boolean;

const MAX_FILTER_DEPTH = 32;

export function isTerm(filter: Filter): filter is Term {
  return filter.parts === undefined;
}

/** Checks one term, and returns it with its own copy of the operand. */
export function toTerm(operator: unknown, path: unknown, given: unknown): Term {
  const field = checkPath(path, 'INVALID_QUERY', 'Template');
  const refuse = (reason: string): SpaceError =>
    new SpaceError('INVALID_QUERY', `Template field ${field}: ${reason}.`);
  if (given === undefined)
    throw refuse('the value is undefined; leave the field out, or use null for "absent"');
  const operand = copyValue(given, 'INVALID_QUERY', `Template field ${field}`);
  switch (operator) {
    case 'eq':
    case 'contains':
      return { operator, path: field, operand };
    case 'gt':
    case 'gte':
    case 'lt':
    case 'lte':
      if (['number', 'bigint', 'string', 'date', 'boolean', 'bytes'].includes(kindOf(operand))) {
        if (!Number.isNaN(operand)) return { operator, path: field, operand };
      }
      throw refuse(
        `${operator} needs a number, bigint, string, Date, boolean or bytes, not ${show(operand)}`,
      );
    case 'oneOf':
      if (Array.isArray(operand)) return { operator, path: field, operand };
      throw refuse(`oneOf needs an array, not ${show(operand)}`);
    case 'startsWith':
      if (typeof operand === 'string') return { operator, path: field, operand };
      throw refuse(`startsWith needs a string, not ${show(operand)}`);
    case 'exists':
      if (typeof operand === 'boolean') return { operator, path: field, operand };
      throw refuse(`exists needs true or false, not ${show(operand)}`);
    default:
      throw refuse(`${show(operator)} is not an operator`);
  }
}

export function checkDepth(depth: number): void {
  if (depth <= MAX_FILTER_DEPTH) return;
  throw new SpaceError(
    'INVALID_QUERY',
    `The template nests and, or and not more than ${MAX_FILTER_DEPTH} deep.`,
  );
}

/** The terms that every match satisfies. */
export function requiredTerms(filter: Filter): Term[] {
  if (isTerm(filter)) return [filter];
  const terms: Term[] = [];
  if (filter.operator !== 'and') return terms;
  for (const part of filter.parts) {
    if (isTerm(part)) terms.push(part);
    else for (const term of requiredTerms(part)) terms.push(term);
  }
  return terms;
}

export function pathsIn(filter: Filter): string[] {
  return isTerm(filter) ? [filter.path] : filter.parts.flatMap(pathsIn);
}

/** Counts a filter's conditions. A `oneOf` is a single test, but has many values. */
export function termsIn(filter: Filter, unit: 'tests' | 'values'): number {
  if (isTerm(filter))
    return filter.operator === 'oneOf' && unit === 'values' ? Math.max(1, filter.operand.length) : 1;
  let count = filter.parts.length === 0 ? 1 : 0;
  for (const part of filter.parts) count += termsIn(part, unit);
  return count;
}

/** The value that the terms require of a path, if they fix one. */
export function fixedValue(terms: readonly Term[], path: string): Value | undefined {
  for (const term of terms) if (term.operator === 'eq' && term.path === path) return term.operand;
  return undefined;
}

export function matcherOf(filter: Filter): Matcher {
  if (isTerm(filter)) return termMatcher(filter);
  const parts = filter.parts.map(matcherOf);
  if (filter.operator === 'or') return (entry) => parts.some((part) => part(entry));
  const all: Matcher =
    parts.length === 1
      ? parts[0]!
      : (entry) => {
          for (const part of parts) if (!part(entry)) return false;
          return true;
        };
  return filter.operator === 'and' ? all : (entry) => !all(entry);
}

const IN_RANGE: Record<RangeOperator, (order: number) => boolean> = {
  gt: (order) => order > 0,
  gte: (order) => order >= 0,
  lt: (order) => order < 0,
  lte: (order) => order <= 0,
};

function termMatcher({ operator, path, operand }: Term): Matcher {
  const get = getterOf(path);
  switch (operator) {
    case 'eq':
      return (entry) => equalValues(operand, get(entry));
    case 'exists':
      return (entry) => (get(entry) !== undefined) === operand;
    case 'oneOf': {
      const keys = new Set(operand.map(hashKey));
      return (entry) => keys.has(hashKey(get(entry)));
    }
    case 'startsWith':
      return (entry) => {
        const value = get(entry);
        return typeof value === 'string' && value.startsWith(operand);
      };
    case 'contains':
      return (entry) => {
        const value = get(entry);
        if (Array.isArray(value)) return value.some((element) => equalValues(operand, element));
        return typeof value === 'string' && typeof operand === 'string' && value.includes(operand);
      };
    default: {
      const rank = rankOf(operand);
      const inRange = IN_RANGE[operator];
      return (entry) => {
        const value = get(entry);
        return rankOf(value) === rank && !Number.isNaN(value) && inRange(compareValues(value, operand));
      };
    }
  }
}
