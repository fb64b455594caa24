/** How filters, orderings, edits and subtotals are laid out on the wire. */
import type { Subtotal } from '../model/aggregation.js';
import { type Edit, checkEdits, toEdit } from '../model/changes.js';
import { SpaceError } from '../model/errors.js';
import { type Filter, checkDepth, isTerm, toTerm } from '../model/filter.js';
import { type Ordering, toSortKey } from '../model/ordering.js';
import type { Value } from '../model/values.js';
import * as is from './checks.js';
import { type Layout, fields, nullable, unchecked } from './layout.js';

/** A term is `[operator, path, operand]`, and a combination of filters is `[operator, parts]`. */
export const filter: Layout<Filter> = { pack: packFilter, unpack: (packed) => unpackFilter(packed, 0) };

function packFilter(filter: Filter): unknown[] {
  if (isTerm(filter)) return [filter.operator, filter.path, filter.operand];
  return [filter.operator, filter.parts.map(packFilter)];
}

function unpackFilter(packed: unknown, depth: number): Filter {
  // Each level of a template can become two here: its operator, and the `and` of an object's fields.
  checkDepth(depth / 2 - 1);
  const elements = elementsOf(packed);
  if (elements.length === 3) {
    const [operator, path, operand] = elements;
    return toTerm(operator, path, operand);
  }
  const [operator, parts] = elements;
  if ((operator === 'and' || operator === 'or' || operator === 'not') && Array.isArray(parts))
    return { operator, parts: parts.map((part) => unpackFilter(part, depth + 1)) };
  throw new SpaceError('INVALID_QUERY', 'The request has a malformed filter.');
}

export const ordering = nullable<Ordering>({
  pack: (keys) => keys.map(({ path, direction }) => [path, direction]),
  unpack: (packed) =>
    is
      .array(packed)
      .map(elementsOf)
      .map(([path, direction]) => toSortKey(path, direction)),
});

export const edits: Layout<Edit[]> = {
  pack: (edits) => edits.map(({ operator, path, operand }) => [operator, path, operand]),
  unpack: (packed) =>
    checkEdits(
      elementsOf(packed)
        .map(elementsOf)
        .map(([operator, path, operand]) => toEdit(operator, path, operand)),
    ),
};

export const subtotal: Layout<Subtotal> = fields({
  group: unchecked<Value>(),
  count: unchecked<number>(),
  sum: unchecked<Subtotal['sum']>(),
  min: unchecked<Value>(),
  max: unchecked<Value>(),
  avg: unchecked<Subtotal['avg']>(),
  averaged: unchecked<number>(),
});

/** What isn't an array counts as an empty one, so that the error names the part that is missing. */
function elementsOf(packed: unknown): unknown[] {
  return Array.isArray(packed) ? packed : [];
}
