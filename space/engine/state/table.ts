import type { Deadline } from '../../model/deadlines.js';
import type { SpaceError } from '../../model/errors.js';
import { Shape } from '../../model/shape.js';
import type { TypeDefinition } from '../../model/type-definition.js';
import type { Entry, Id } from '../../model/values.js';
import { TemplateIndex } from '../collections/template-index.js';
import type { Gate } from '../slicing/gate.js';
import type { Query } from '../store/query.js';
import { type FieldReader, NO_ROW, type RowId, Side, type TableStore } from '../store/store.js';
import { Bookmarks } from './bookmarks.js';
import type { Call } from './call.js';
import { EventOrder } from './event-order.js';
import { Iterations } from './iterations.js';
import type { Change, PendingChange, Row } from './row.js';
import type { Holders, RowObjects } from './row-objects.js';
import type { Subscription } from './subscription.js';
import type { Txn } from './txn.js';
import type { View } from './view.js';

/** A template that a transaction has read or changed, and that other writers must respect. */
export interface Predicate {
  /**
   * No two have the same, as their index requires. A call's own `seq` won't do, since each step of an atomic may add
   * one.
   */
  readonly seq: number;
  readonly txn: Txn;
  /** Whether the value would have changed the answer. */
  covers(value: Entry): boolean;
}

/** Long work that has to hear of the changes that are made between its slices. */
export interface Watcher {
  /** The row's values or its lock are about to change. */
  willChange?(row: Row): void;
  /** The row has changed, lost a holder or stopped backing off. */
  didChange(row: Row, previous: Entry | undefined): void;
}

/** A call that locks or changes its matches in slices keeps them as they are meanwhile. `isolation/freeze.ts` has more. */
export interface Freeze {
  readonly call: Call;
  readonly query: Query;
  readonly gate: Gate;
}

/** What the tables of a partition have in common. */
export interface SharedByTables {
  readonly objects: RowObjects;
  createStore(shape: Shape): TableStore;
  /** The wall clock at the start of the present operation. It is kept up only while some entry may have a lease. */
  now: number;
  /** The long work under way that will give memory back. */
  readonly reclaiming: Set<Gate>;
}

/** The entries of one type on one partition, and all that is watching them. Its deadline is its next expiry. */
export class Table implements Deadline {
  dueAt = 0;
  slot = -1;
  shape: Shape;
  readonly shared: SharedByTables;
  readonly rows: TableStore;
  /** This is set if a reader declared the type, and a writer has since defined it otherwise. */
  conflict: SpaceError | undefined = undefined;
  /** How many of the transactions with locks on it are prepared, and how many have ended and are giving them back. */
  readonly holders = { prepared: 0, releasing: 0 };
  readonly iterations = new Iterations();
  /** Whether the type has FIFO groups. */
  readonly grouped: boolean;

  /** The calls that wait for a match to appear. One entry can satisfy all the readers, but only one of the takers. */
  readonly waitingReaders = new TemplateIndex<Call>();
  readonly waitingTakers = new TemplateIndex<Call>();
  readonly predicates = new TemplateIndex<Predicate>();
  readonly phantomChecks = new TemplateIndex<Predicate>();
  /** The writes that are waiting for predicates. */
  readonly heldWrites = new Set<Call>();
  readonly subscriptions = new TemplateIndex<Subscription>();
  readonly eventOrder = new EventOrder();

  readonly watchers = new Set<Watcher>();
  readonly bookmarks = new Bookmarks(this.watchers);
  /** The open views of this table alone. */
  readonly views = new Set<View>();
  freeze: Freeze | undefined = undefined;
  /** The transactions whose earlier pending values an undo is bringing back in slices. */
  readonly undoing = new Set<Txn>();
  /** Its upkeep that is under way. */
  readonly upkeep: { expiry?: Gate; indexes?: Gate; compaction?: Gate; fieldCheck?: Gate } = {};
  /** The row that last kept a new field from being defined. It is the first to look at next time. */
  lastMisfit = NO_ROW;
  readonly #readGroup: FieldReader | undefined;

  constructor(definition: TypeDefinition, shared: SharedByTables) {
    this.shape = new Shape(definition);
    this.shared = shared;
    this.grouped = definition.fifoGroup !== null;
    this.rows = shared.createStore(this.shape);
    this.#readGroup = this.grouped ? this.rows.fieldReader([definition.routing]) : undefined;
  }

  /** How many committed entries it has. Expired ones, and large commits, are counted as far as they are applied. */
  get size(): number {
    return this.rows.size;
  }

  /** Takes a definition that only adds to the present one. */
  redefine(definition: TypeDefinition): void {
    this.rows.redefine((this.shape = new Shape(definition)));
  }

  row(id: RowId): Row {
    return this.shared.objects.get(this, id);
  }

  find(key: Id): Row | undefined {
    const id = this.rows.find(key);
    return id === NO_ROW ? undefined : this.row(id);
  }

  /** A new row is empty, and goes again at the end of the step unless it is given a value or a lock. */
  findOrAdd(key: Id): Row {
    return this.find(key) ?? this.add(key);
  }

  /** The caller knows that there is no row with this key. */
  add(key: Id): Row {
    const row = this.row(this.rows.add(key));
    row.knownValue = row.knownPending = undefined;
    return row;
  }

  holdersOf(id: RowId): Holders | undefined {
    return this.shared.objects.holdersOf(this, id);
  }

  /** Gives the row if the transaction has a lock on it. */
  heldBy(txn: Txn, id: RowId): Row | undefined {
    const holders = this.holdersOf(id);
    return holders && (holders.owner === txn || holders.readers?.includes(txn)) ? this.row(id) : undefined;
  }

  /** Whether the row's lease had run out by this time, and its removal has yet to be seen to. */
  isOverdue(id: RowId, now = this.shared.now): boolean {
    return this.rows.nextExpiry <= now && this.rows.expiryOf(id, Side.committed) <= now;
  }

  isBackingOff(id: RowId): boolean {
    return this.rows.tagOf(id) > 0 && this.row(id).backingOff;
  }

  /** Gives the FIFO group of a row that has a value. */
  groupOf(id: RowId): Id | undefined {
    const entry = this.#readGroup!(id, Side.committed) ?? this.#readGroup!(id, Side.pending);
    return entry && this.shape.routingOf(entry);
  }

  /** Sets a row's committed value. A replay also gives its place in the order. */
  set(row: Row, value: Entry | undefined, expiresAt: number, seq?: number): void {
    this.#begin(row, seq);
    this.rows.set(row.id, Side.committed, (row.knownValue = value), expiresAt, seq);
    this.#trackTake(row, 'taken');
  }

  /** Sets a locked row's pending change. A replay or an undo also gives its place in the order. */
  stage(row: Row, { value, expiresAt }: Change, kind: PendingChange, seq?: number): void {
    this.#begin(row, seq);
    row.lock!.change = kind;
    this.rows.set(row.id, Side.pending, (row.knownPending = value), expiresAt, seq);
    this.#trackTake(row, 'taken');
  }

  /** Drops a row's pending change. */
  unstage(row: Row): void {
    this.#begin(row, undefined);
    row.lock!.change = undefined;
    this.rows.set(row.id, Side.pending, (row.knownPending = undefined), Infinity);
  }

  /** Makes a row's pending value its committed one. */
  promote(row: Row): void {
    this.#begin(row, undefined);
    row.lock!.change = undefined;
    this.rows.promote(row.id);
    row.knownValue = row.knownPending;
    row.knownPending = undefined;
  }

  willChange(row: Row): void {
    if (this.watchers.size > 0) for (const watcher of this.watchers) watcher.willChange?.(row);
  }

  didChange(row: Row, previous: Entry | undefined): void {
    if (this.watchers.size > 0) for (const watcher of this.watchers) watcher.didChange(row, previous);
  }

  #begin(row: Row, seq: number | undefined): void {
    this.shared.objects.list(row);
    this.willChange(row);
    this.#trackTake(row, 'free');
    if (seq !== undefined && seq !== row.seq && (row.hasValue || row.hasPending)) this.rows.move(row.id, seq);
  }

  /** A row of a FIFO group that is being taken is filed as such. It is unfiled before each change, and filed after. */
  #trackTake(row: Row, state: 'taken' | 'free'): void {
    const change = this.grouped && row.lock?.change;
    if (change && row.hasValue && (change.replaces || !row.hasPending))
      this.rows.groups!.setTaken(row.id, this.groupOf(row.id)!, state);
  }
}
