import { compareValues } from './compare.js';
import { SpaceError, show } from './errors.js';
import { checkPath, getterOf } from './paths.js';
import type { Entry } from './values.js';

export interface SortKey {
  readonly path: string;
  readonly direction: 'asc' | 'desc';
}

/** An `orderBy` as plain data. The first key decides, and each later one breaks ties. */
export type Ordering = readonly SortKey[];

export type Comparator = (a: Entry, b: Entry) => number;

export function toSortKey(field: unknown, direction: unknown): SortKey {
  const path = checkPath(field, 'INVALID_QUERY', 'orderBy');
  if (direction === 'asc' || direction === 'desc') return { path, direction };
  throw new SpaceError('INVALID_QUERY', `orderBy: ${path} must be "asc" or "desc", not ${show(direction)}.`);
}

export function comparatorOf(ordering: Ordering): Comparator {
  const fields = ordering.map(({ path, direction }) => ({
    get: getterOf(path),
    sign: direction === 'asc' ? 1 : -1,
  }));
  return (a, b) => {
    for (const { get, sign } of fields) {
      const order = compareValues(get(a), get(b));
      if (order !== 0) return sign * order;
    }
    return 0;
  };
}
