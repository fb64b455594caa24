/** The open views of a partition: it keeps the values that commits take from them, and ends them. */
import { Deadlines } from '../../model/deadlines.js';
import { SpaceError } from '../../model/errors.js';
import type { Runtime } from '../../model/runtime.js';
import { Shape } from '../../model/shape.js';
import type { Budget } from '../limits/budget.js';
import type { Slicer, Steps } from '../slicing/slicer.js';
import type { Row } from '../state/row.js';
import type { Txn } from '../state/txn.js';
import { KeptRows, type View } from '../state/view.js';
import { Side, type TableStore } from '../store/store.js';

/** What a kept value takes beside its own bytes. */
const KEPT_ROW_BYTES = 56;

export const snapshotExpired = (why: string): SpaceError =>
  new SpaceError('SNAPSHOT_EXPIRED', `The snapshot has expired, because ${why}.`);

export const VIEW_CLOSED = snapshotExpired('it has been closed, or its connection or its primary was lost');

export interface ViewsOptions {
  readonly budget: Budget;
  readonly runtime: Runtime;
  readonly slicer: Slicer;
  createStore(shape: Shape): TableStore;
}

export class Views {
  /** The views of the whole partition. A table lists the views of itself alone. */
  readonly whole = new Set<View>();
  readonly #options: ViewsOptions;
  readonly #leases: Deadlines<View>;
  /** The views' stores that have yet to give all their memory back. */
  readonly #stores = new Set<TableStore>();

  constructor(options: ViewsOptions) {
    this.#options = options;
    const expire = (view: View): void =>
      this.close(view, snapshotExpired('its lease has run out; give a longer one'));
    this.#leases = new Deadlines(options.runtime, expire, { keepAlive: false });
  }

  open(view: View): View {
    (view.only?.views ?? this.whole).add(view);
    return view;
  }

  renew(view: View, leaseMs: number): void {
    if (!view.expired) this.#leases.set(view, this.#options.runtime.now() + leaseMs);
  }

  close(view: View, reason = VIEW_CLOSED): void {
    if (view.expired) return;
    view.expired = reason;
    (view.only?.views ?? this.whole).delete(view);
    this.#leases.delete(view);
    for (const { store } of view.kept.values())
      if (store && !store.dispose()) this.#options.slicer.add(this.#dispose(store), 'always');
      else if (store) this.#stores.delete(store);
    view.kept.clear();
  }

  /** This must precede each commit of a change to the row. `txn` is the transaction whose pending change that is. */
  willCommit(row: Row, txn: Txn | undefined): void {
    if (this.whole.size > 0) this.#keepForAll(this.whole, row, txn);
    if (row.table.views.size > 0) this.#keepForAll(row.table.views, row, txn);
  }

  stop(): void {
    this.#leases.clear();
    for (const store of this.#stores) while (!store.dispose());
  }

  #keepForAll(views: ReadonlySet<View>, row: Row, txn: Txn | undefined): void {
    const { budget } = this.#options;
    const { snapshotBytes } = budget.limits;
    for (const view of views) {
      // A view shows an included change both before and after it is applied. Only if the row then moves to the back
      // of the order does the view need a copy, since a cursor may have passed its place already.
      if (!txn || !view.includes(txn)) this.#keep(view, row, Side.committed);
      else if (row.lock!.change!.replaces) this.#keep(view, row, Side.pending);
      if (view.keptBytes > snapshotBytes) {
        const why = `the old values kept for it are past the limit snapshotBytes (${snapshotBytes})`;
        this.close(view, snapshotExpired(`${why}; finish sooner, or raise the limit`));
      } else if (view.keptBytes > 0 && budget.exhausted) {
        this.close(view, snapshotExpired('the node needed the memory of the old values kept for it'));
      }
    }
  }

  #keep(view: View, row: Row, side: Side): void {
    const { table, id } = row;
    let kept = view.kept.get(table);
    if (!kept) view.kept.set(table, (kept = new KeptRows()));
    const value = kept.changed.add(id) && (side === Side.committed ? row.value : row.pending);
    if (!value) return;
    if (!kept.store) {
      const shape = new Shape({ ...table.shape.definition, indexes: [], fifoGroup: null });
      this.#stores.add((kept.store = this.#options.createStore(shape)));
    }
    const copy = kept.store.add(table.shape.keyOf(value));
    kept.store.set(copy, Side.committed, value, table.rows.expiryOf(id, side), row.seq);
    kept.store.setTag(copy, ~id);
    view.keptBytes += KEPT_ROW_BYTES + table.rows.bytesOf(id, side);
  }

  *#dispose(store: TableStore): Steps {
    while (!store.dispose()) yield;
    this.#stores.delete(store);
  }
}
