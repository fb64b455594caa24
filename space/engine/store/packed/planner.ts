/** Picks the access path that should give the fewest rows, by counting what each one holds. */
import type { Query } from '../query.js';
import { type AccessPath, type ScanOptions, meetsOrder } from '../store.js';
import { type IndexedRows, indexPath, keyPath, tablePath } from './access-paths.js';

export function plan(table: IndexedRows, query: Query, options: ScanOptions): AccessPath {
  const byKey = keyPath(table, query);
  if (byKey) return byKey;
  if (table.indexes.length === 0) return tablePath(table);
  const paths = table.indexes.flatMap((index) => indexPath(index, query.terms, options.ordering) ?? []);
  if (paths.length === 0) return tablePath(table);
  if (paths.length === 1 && (options.limit === Infinity || meetsOrder(paths[0]!, options))) return paths[0]!;
  // Of paths that cost the same the first wins, and more fields make a match likelier.
  paths.sort((a, b) => b.narrowedBy - a.narrowedBy).push(tablePath(table));

  const counts = paths.map((path) => path.count());
  // The smallest path bounds the number of matches. A path that can stop at the limit is taken to
  // meet them evenly spread.
  const share = Math.min(1, options.limit / Math.max(1, Math.min(...counts)));
  const costs = paths.map((path, at) =>
    meetsOrder(path, options) ? counts[at]! * share : counts[at]! + 0.5,
  );
  return paths[costs.indexOf(Math.min(...costs))]!;
}
