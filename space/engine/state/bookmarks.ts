/**
 * A take that has had to pass over many entries that it couldn't have leaves a bookmark, so that the next take with the
 * same template needn't pass them again. A bookmark is a cursor, together with the rows behind it that have changed
 * since, and so may be on offer again. Each unavailable row is thus looked at once, and not once for each take.
 */
import btree from 'sorted-btree';
import type { HashKey } from '../../model/compare.js';
import { type Ordering, comparatorOf } from '../../model/ordering.js';
import { projectionOf } from '../../model/paths.js';
import type { Entry, Id } from '../../model/values.js';
import type { Query } from '../store/query.js';
import type { AccessPath, RowCursor, RowId } from '../store/store.js';
import type { Row } from './row.js';
import type { Watcher } from './table.js';
import type { Txn } from './txn.js';

const MAX_BOOKMARKS = 64;
/** A bookmark with this many rows or groups behind it is given up. Starting again costs little for each of those. */
const MAX_REOPENED = 20_000;

/** A row as it was when it was reopened. Its value has only the fields of the ordering. */
export interface Reopened {
  readonly id: RowId;
  readonly seq: number;
  readonly value: Entry;
}

export class Bookmark implements Watcher {
  readonly rows: RowCursor;
  readonly path: AccessPath;
  /** On a path in order of age, the `seq` of the last row that has been passed. On any other it is Infinity. */
  passed: number;
  /** A take is working from it in slices, so no other can. */
  inUse = false;
  /** These are in the order in which a take wants them. */
  readonly reopened: btree.default<Reopened, undefined>;
  /** The FIFO groups in which something has changed, and so may have another row on offer. */
  readonly changedGroups = new Set<Id>();
  readonly #query: Query;
  readonly #holder: Txn | undefined;
  readonly #project: (entry: Entry) => Entry;
  readonly #giveUp: () => void;

  constructor({ query, path, ordering, holder }: BookmarkOptions, giveUp: () => void) {
    const compare = comparatorOf(ordering ?? []);
    this.path = path;
    this.rows = path.open();
    this.passed = path.order === 'age' ? 0 : Infinity;
    this.reopened = new btree.default(
      undefined,
      (a, b) => compare(a.value, b.value) || a.seq - b.seq || a.id - b.id,
    );
    this.#query = query;
    this.#holder = holder;
    this.#project = projectionOf(ordering?.map(({ path }) => path) ?? []);
    this.#giveUp = giveUp;
  }

  reopen(id: RowId, seq: number, value: Entry): void {
    if (this.reopened.size >= MAX_REOPENED) this.#giveUp();
    else this.reopened.set({ id, seq, value: this.#project(value) }, undefined);
  }

  /** Makes the next take look at the row again, or at its group. */
  review(row: Row, previous?: Entry): void {
    const { table } = row;
    if (table.grouped) {
      const group = previous ? table.shape.routingOf(previous) : table.groupOf(row.id);
      if (group !== undefined && this.changedGroups.add(group).size > MAX_REOPENED) this.#giveUp();
    } else if (row.seq <= this.passed) {
      const value = row.lock?.change ? row.pending : row.value;
      if (value && this.#query.matches(value)) this.reopen(row.id, row.seq, value);
    }
  }

  didChange(row: Row, previous: Entry | undefined): void {
    // A row that has an owner is heard of again when that gives it back. A removal, though, is told only once.
    const owner = row.lock?.owner;
    if (!owner || owner === this.#holder || previous) this.review(row, previous);
  }
}

export interface BookmarkOptions {
  readonly query: Query;
  readonly path: AccessPath;
  readonly ordering: Ordering | null;
  /** The one transaction whose takes it serves, if it doesn't serve all. */
  readonly holder: Txn | undefined;
}

/** A table's bookmarks. When there are too many, the one that has gone unused for longest is given up. */
export class Bookmarks {
  readonly #byName = new Map<HashKey, Bookmark>();
  readonly #watchers: Set<Watcher>;
  #latest: Bookmark | undefined;

  constructor(watchers: Set<Watcher>) {
    this.#watchers = watchers;
  }

  get size(): number {
    return this.#byName.size;
  }

  has(name: HashKey): boolean {
    return this.#byName.has(name);
  }

  /** Gives the bookmark with this name, which is new if there is none, or if that is in use. */
  use(name: HashKey, options: BookmarkOptions): Bookmark {
    let bookmark = this.#byName.get(name);
    if (bookmark?.inUse) this.delete(name, bookmark);
    if (!bookmark || bookmark.inUse) {
      const added: Bookmark = new Bookmark(options, () => this.delete(name, added));
      this.#watchers.add((bookmark = added));
    }
    if (bookmark === this.#latest) return bookmark;
    this.#byName.delete(name);
    this.#byName.set(name, (this.#latest = bookmark));
    for (const [oldest, other] of this.#byName) {
      if (this.#byName.size <= MAX_BOOKMARKS) break;
      this.delete(oldest, other);
    }
    return bookmark;
  }

  delete(name: HashKey, bookmark: Bookmark): void {
    this.#watchers.delete(bookmark);
    if (this.#latest === bookmark) this.#latest = undefined;
    if (this.#byName.get(name) === bookmark) this.#byName.delete(name);
  }
}
