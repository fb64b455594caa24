// Random values and templates, and what they mean, worked out without any of the product's code.
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import * as tuplegrid from 'tuplegrid';

// Few values, so that templates often match.
const NUMBERS = [-1, 0, 1, 1.5, 2, Infinity];
const STRINGS = ['', 'a', 'ab', 'b', '1', '\0a', 'a\uffff', 'a\uffffb'];
const OTHERS = [true, false, 1n, 2n, new Date(1), new Date(2), Uint8Array.of(1), Uint8Array.of(1, 0)];

const number = fc.constantFrom(...NUMBERS);
const string = fc.constantFrom(...STRINGS);
const bound = fc.oneof({ weight: 3, arbitrary: number }, string, fc.constantFrom(...OTHERS));
const scalar = fc.oneof({ weight: 8, arbitrary: bound }, fc.constantFrom(null, NaN));
const compound = fc.oneof(
  fc.array(fc.oneof({ weight: 6, arbitrary: scalar }, fc.constantFrom([], [1], { x: 1 })), { maxLength: 3 }),
  fc.constantFrom({}, { x: 1 }, { x: 1, y: 2 }, { y: 2, x: 1 }),
);
const value = fc.oneof({ weight: 3, arbitrary: scalar }, compound);

/** `a` and `b` hold anything; `n` and `s` never hold arrays, so their indexes can give an order. */
export const fields = fc.record(
  {
    a: value,
    b: value,
    n: scalar,
    s: fc.oneof(string, number),
    o: fc.oneof(fc.record({ x: value }, { noNullPrototype: true }), scalar),
  },
  { requiredKeys: [], noNullPrototype: true },
);

export const path = fc.constantFrom('a', 'b', 'n', 's', 'o.x');

const term = fc.oneof(
  { weight: 3, arbitrary: fc.tuple(fc.constant('eq'), path, value) },
  { weight: 4, arbitrary: fc.tuple(fc.constantFrom('gt', 'gte', 'lt', 'lte'), path, bound) },
  fc.tuple(fc.constant('ne'), path, value),
  fc.tuple(fc.constant('oneOf'), path, fc.array(value, { maxLength: 4 })),
  fc.tuple(fc.constant('oneOf'), fc.constant('id'), fc.array(fc.nat(15), { maxLength: 6 })),
  fc.tuple(fc.constant('exists'), path, fc.boolean()),
  fc.tuple(fc.constant('startsWith'), path, string),
  { weight: 2, arbitrary: fc.tuple(fc.constant('contains'), path, value) },
);

/** `[operator, path, operand]` or `[operator, parts]`. */
export const { formula } = fc.letrec((tie) => ({
  formula: fc.oneof(
    { maxDepth: 2 },
    { weight: 4, arbitrary: term },
    { weight: 3, arbitrary: fc.tuple(fc.constant('and'), fc.array(tie('formula'), { maxLength: 3 })) },
    fc.tuple(fc.constant('or'), fc.array(tie('formula'), { minLength: 1, maxLength: 3 })),
    fc.tuple(fc.constant('not'), fc.tuple(tie('formula'))),
  ),
}));

export function templateOf([operator, second, operand]) {
  if (Array.isArray(second)) return second.length === 0 ? {} : tuplegrid[operator](...second.map(templateOf));
  return { [second]: operator === 'eq' ? operand : tuplegrid[operator](operand) };
}

const KINDS = ['null', 'boolean', 'number', 'bigint', 'string', 'date', 'bytes', 'array', 'object'];

function kindOf(value) {
  if (value === null || value === undefined) return 'null';
  if (value instanceof Date) return 'date';
  if (value instanceof Uint8Array) return 'bytes';
  return Array.isArray(value) ? 'array' : typeof value;
}

export function valueAt(entry, path) {
  return path.split('.').reduce((at, step) => (kindOf(at) === 'object' ? at[step] : undefined), entry);
}

export function compare(a, b) {
  const kind = kindOf(a);
  if (kind !== kindOf(b)) return KINDS.indexOf(kind) - KINDS.indexOf(kindOf(b));
  if (kind === 'null') return 0;
  if (kind === 'object')
    return compare(
      ...[a, b].map((object) =>
        Object.keys(object)
          .sort()
          .map((key) => [key, object[key]]),
      ),
    );
  if (kind === 'array' || kind === 'bytes') {
    const at = a.findIndex((element, at) => at < b.length && compare(element, b[at]) !== 0);
    return at < 0 ? a.length - b.length : compare(a[at], b[at]);
  }
  if (Number.isNaN(a) || Number.isNaN(b)) return Number.isNaN(b) - Number.isNaN(a);
  return (a > b) - (a < b);
}

const same = (a, b) => isDeepStrictEqual(a ?? null, b);

export function satisfies(entry, [operator, second, operand]) {
  if (operator === 'and') return second.every((part) => satisfies(entry, part));
  if (operator === 'or') return second.some((part) => satisfies(entry, part));
  if (operator === 'not') return !satisfies(entry, second[0]);
  const found = valueAt(entry, second);
  switch (operator) {
    case 'eq':
      return same(found, operand);
    case 'ne':
      return !same(found, operand);
    case 'oneOf':
      return operand.some((choice) => same(found, choice));
    case 'exists':
      return (found !== undefined) === operand;
    case 'startsWith':
      return typeof found === 'string' && found.startsWith(operand);
    case 'contains':
      if (Array.isArray(found)) return found.some((element) => same(element, operand));
      return typeof found === 'string' && typeof operand === 'string' && found.includes(operand);
  }
  if (kindOf(found) !== kindOf(operand) || Number.isNaN(found)) return false;
  const order = compare(found, operand);
  return { gt: order > 0, gte: order >= 0, lt: order < 0, lte: order <= 0 }[operator];
}
