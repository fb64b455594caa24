/** Picks the access path that should visit the fewest rows, by counting what each one holds. */
import type { Query } from '../query.js';
import { type AccessPath, type ScanOptions, type StoredRow, meetsOrder } from '../store.js';
import { type IndexedRows, indexPath, keyPath, tablePath } from './access-paths.js';

export function plan<Row extends StoredRow>(
  table: IndexedRows<Row>,
  query: Query,
  options: ScanOptions,
): AccessPath<Row> {
  const byKey = keyPath(table, query);
  if (byKey) return byKey;
  if (table.indexes.length === 0) return tablePath(table);
  const paths = table.indexes.flatMap((index) => indexPath(index, query.terms, options.ordering) ?? []);
  if (paths.length === 0) return tablePath(table);
  if (paths.length === 1 && (options.limit === Infinity || meetsOrder(paths[0]!, options))) return paths[0]!;
  // Of paths that cost the same the first wins, and more fields make a match likelier.
  paths.sort((a, b) => b.narrowedBy - a.narrowedBy).push(tablePath(table));

  const { size } = table.order;
  const { counts, cap } = countAll(paths, Math.min(size, Math.sqrt(options.limit * size)));
  // The smallest path bounds the number of matches. A path that can stop at the limit is taken to
  // meet them evenly spread.
  const share = Math.min(1, options.limit / Math.max(1, Math.min(...counts)));
  const costs = paths.map((path, at) => {
    // A path that wasn't counted to its end may hold the whole table.
    const rows = path.capped && counts[at]! >= cap ? size : counts[at]!;
    return meetsOrder(path, options) ? rows * share : rows + 0.5;
  });
  return paths[costs.indexOf(Math.min(...costs))]!;
}

/** Counts in growing steps until one path proves small, so that planning costs no more than the best scan. */
function countAll(paths: readonly AccessPath<unknown>[], enough: number): { counts: number[]; cap: number } {
  for (let cap = 32; ; cap *= 4) {
    const counts = paths.map((path) => path.count(cap));
    if (cap >= enough || Math.min(...counts) < cap) return { counts, cap };
  }
}
