import { SpaceError, show } from '../../model/errors.js';
import { Shape } from '../../model/shape.js';
import { type TypeDefinition, mergeDefinitions } from '../../model/type-definition.js';
import type { Entry, Id } from '../../model/values.js';
import { TemplateIndex } from '../collections/template-index.js';
import type { Store, TableStore } from '../store/store.js';
import type { Call } from './call.js';
import { Iterations } from './iterations.js';
import { type Change, Row } from './row.js';
import type { Subscription } from './subscription.js';
import type { Txn } from './txn.js';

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

/** The entries of one type on one partition, and all that is watching them. */
export class Table {
  shape: Shape;
  readonly rows: TableStore<Row>;
  /** This is set if a reader declared the type, and a writer has since defined it otherwise. */
  conflict: SpaceError | undefined = undefined;
  /** How many rows have a prepared change. */
  prepared = 0;
  readonly iterations = new Iterations();
  /** Whether the type has FIFO groups. */
  readonly grouped: boolean;
  /** For such a type, the rows that are being taken, by group. */
  readonly groupTakes = new Map<Id, Set<Row>>();

  /** The calls that wait for a match to appear. One entry can satisfy all the readers, but only one of the takers. */
  readonly waitingReaders = new TemplateIndex<Call>();
  readonly waitingTakers = new TemplateIndex<Call>();
  readonly predicates = new TemplateIndex<Predicate>();
  readonly phantomChecks = new TemplateIndex<Predicate>();
  /** The writes that are waiting for predicates. */
  readonly heldWrites = new Set<Call>();
  readonly subscriptions = new TemplateIndex<Subscription>();

  constructor(definition: TypeDefinition, store: Store<Row>) {
    this.shape = new Shape(definition);
    this.grouped = definition.fifoGroup !== null;
    this.rows = store.createTable(this.shape, (key) => new Row(this, key));
  }

  /** How many committed entries it has. */
  get size(): number {
    return this.rows.size;
  }

  /** Throws `TYPE_CONFLICT` unless the definition only adds to the present one, and every entry fits what it adds. */
  checkDefinition(offered: TypeDefinition): void {
    const stored = this.shape.definition;
    const merged = mergeDefinitions(stored, offered);
    const added = Object.entries(merged.fields).filter(([path]) => !Object.hasOwn(stored.fields, path));
    if (added.length === 0) return;
    const shape = new Shape({ ...merged, fields: Object.fromEntries(added) });
    try {
      this.rows.scan(({ value, pending }) => {
        if (value) shape.checkFields(value);
        if (pending) shape.checkFields(pending);
        return false;
      });
    } catch (cause) {
      if (!(cause instanceof SpaceError)) throw cause;
      throw new SpaceError(
        'TYPE_CONFLICT',
        `The new definition of ${show(stored.name)} doesn't fit its entries: ${cause.message} ` +
          'Change those entries first, or give the field another kind.',
      );
    }
  }

  /** Takes a definition that only adds to the present one. */
  redefine(definition: TypeDefinition): void {
    this.rows.redefine((this.shape = new Shape(definition)));
  }

  /** Sets a row's committed value and its pending change. A replay or an undo also gives its place in the order. */
  set(row: Row, value: Entry | undefined, change: Change | undefined, seq?: number): void {
    if (this.grouped) this.#trackTake(row, value, change);
    if (row.lock) row.lock.change = change;
    this.rows.set(row, value, change?.value, seq);
  }

  /** Drops a lock that nobody holds or waits for, and then a row that has nothing left. */
  tidy(row: Row): void {
    if (row.lock && !row.lock.held && !row.lock.queue) row.lock = undefined;
    if (!row.value && !row.lock) this.rows.drop(row);
  }

  #trackTake(row: Row, value: Entry | undefined, change: Change | undefined): void {
    const entry = value ?? row.value;
    if (!entry) return;
    const group = this.shape.routingOf(entry);
    const taken = this.groupTakes.get(group);
    if (value && change && (!change.value || change.replaces)) {
      this.groupTakes.set(group, (taken ?? new Set<Row>()).add(row));
    } else if (taken?.delete(row) && taken.size === 0) {
      this.groupTakes.delete(group);
    }
  }
}
