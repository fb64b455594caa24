/** Equality, the total order and hash keys of values. The three agree on what "equal" means. */
import type { Entry, Value } from './values.js';

/** The kinds of value, in the order in which they sort. */
export const KINDS = [
  'null',
  'boolean',
  'number',
  'bigint',
  'string',
  'date',
  'bytes',
  'array',
  'object',
] as const;

export type Kind = (typeof KINDS)[number];

/** The position of a value's kind in KINDS. An absent value counts as null. */
export function rankOf(value: Value | undefined): number {
  if (typeof value === 'number') return 2;
  if (typeof value === 'string') return 4;
  if (value === null || value === undefined) return 0;
  if (typeof value === 'boolean') return 1;
  if (typeof value === 'bigint') return 3;
  if (value instanceof Date) return 5;
  if (value instanceof Uint8Array) return 6;
  return Array.isArray(value) ? 7 : 8;
}

export function kindOf(value: Value | undefined): Kind {
  return KINDS[rankOf(value)]!;
}

export function equalValues(a: Value | undefined, b: Value | undefined): boolean {
  if (a === b) return true;
  return typeof a !== 'string' && compareValues(a, b) === 0;
}

/**
 * Orders values by kind, and then by value. NaN is the lowest number; strings compare by UTF-16 code unit.
 */
export function compareValues(a: Value | undefined, b: Value | undefined): number {
  if (a === b) return 0;
  const rank = rankOf(a);
  const difference = rank - rankOf(b);
  if (difference !== 0) return difference;
  switch (KINDS[rank]) {
    case 'null':
      return 0;
    case 'number':
      if (Number.isNaN(a)) return Number.isNaN(b) ? 0 : -1;
      return (a as number) < (b as number) ? -1 : 1;
    case 'date':
      return (a as Date).getTime() - (b as Date).getTime();
    case 'bytes':
    case 'array':
      return compareLists(a as Value[], b as Value[]);
    case 'object':
      return compareLists(sortedFields(a as Entry), sortedFields(b as Entry));
    default:
      return (a as string) < (b as string) ? -1 : 1;
  }
}

function compareLists(a: ArrayLike<Value>, b: ArrayLike<Value>): number {
  const shared = Math.min(a.length, b.length);
  for (let at = 0; at < shared; at++) {
    const order = compareValues(a[at], b[at]);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** An object as the list that it compares as: each name, in order, followed by its value. */
export function sortedFields(entry: Entry): Value[] {
  const list: Value[] = [];
  for (const key of Object.keys(entry).sort()) list.push(key, entry[key] as Value);
  return list;
}

export type HashKey = null | boolean | number | bigint | string;

/** A Map key that two values share exactly when they are equal. Most primitives are their own key. */
export function hashKey(value: Value | undefined): HashKey {
  if (value === undefined || value === null) return null;
  if (typeof value === 'object' || (typeof value === 'string' && value.charCodeAt(0) === 0)) {
    return `\0${canonicalText(value)}`;
  }
  return value;
}

function canonicalText(value: Value): string {
  if (typeof value === 'string') return `s${value.length}:${value}`;
  if (typeof value === 'bigint') return `i${value.toString(16)};`;
  if (typeof value !== 'object' || value === null) return `p${value};`;
  if (value instanceof Date) return `d${value.getTime()};`;
  if (value instanceof Uint8Array) return `b${value.join()};`;
  const isList = Array.isArray(value);
  let text = '';
  for (const element of isList ? value : sortedFields(value)) text += canonicalText(element);
  return isList ? `[${text}]` : `{${text}}`;
}
