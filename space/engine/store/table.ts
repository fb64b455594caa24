import { ChurnMap } from '../../model/churn-map.js';
import { SpaceError, show } from '../../model/errors.js';
import { Shape } from '../../model/shape.js';
import { type TypeDefinition, indexIdentity, mergeDefinitions } from '../../model/type-definition.js';
import type { Entry, Id } from '../../model/values.js';
import type { Call } from '../call.js';
import type { Predicate } from '../locking/predicates.js';
import type { Subscription } from '../subscription.js';
import { FieldIndex } from './field-index.js';
import { Iterations } from './iterations.js';
import { type Change, Row } from './row.js';
import { SeqSet } from './seq-set.js';
import { TemplateIndex } from './template-index.js';

/** The entries of one type on one partition, and all that is watching them. */
export class Table {
  shape: Shape;
  /** Set if a reader declared it, and a writer has since defined the type otherwise. */
  conflict: SpaceError | undefined = undefined;
  /** How many rows have a committed value. */
  size = 0;
  /** How many rows have a prepared change. */
  prepared = 0;
  lastSeq = 0;
  readonly rows = new ChurnMap<Id, Row>();
  /** The rows that have a value, committed or pending, oldest first. */
  readonly order = new SeqSet<Row>();
  readonly iterations = new Iterations();
  readonly indexes: FieldIndex[] = [];
  /** For a type with FIFO groups, its rows by group. */
  readonly groups: FieldIndex | undefined;
  /** For such a type, the rows that are being taken, by group. */
  readonly groupTakes = new Map<Id, Set<Row>>();

  readonly readers = new TemplateIndex<Call>();
  readonly takers = new TemplateIndex<Call>();
  readonly predicates = new TemplateIndex<Predicate>();
  readonly phantomChecks = new TemplateIndex<Predicate>();
  /** The writes that are waiting for predicates. */
  readonly heldWrites = new Set<Call>();
  readonly subscriptions = new TemplateIndex<Subscription>();

  constructor(definition: TypeDefinition) {
    this.shape = new Shape(definition);
    if (definition.fifoGroup !== null) {
      this.groups = new FieldIndex({ on: [definition.fifoGroup], ordered: false });
      this.indexes.push(this.groups);
    }
    this.redefine(definition);
  }

  /** Throws `TYPE_CONFLICT` unless the definition only adds to the present one, and every entry fits what it adds. */
  checkDefinition(offered: TypeDefinition): void {
    const stored = this.shape.definition;
    const merged = mergeDefinitions(stored, offered);
    const added = Object.entries(merged.fields).filter(([path]) => !Object.hasOwn(stored.fields, path));
    if (added.length === 0) return;
    const shape = new Shape({ ...merged, fields: Object.fromEntries(added) });
    try {
      this.order.scan(({ value, pending }) => {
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

  /** Takes a definition that only adds to the present one, and builds its new indexes. */
  redefine(definition: TypeDefinition): void {
    this.shape = new Shape(definition);
    const built = new Set(this.indexes.map((index) => indexIdentity(index.definition)));
    for (const wanted of definition.indexes) {
      if (built.has(indexIdentity(wanted))) continue;
      const index = new FieldIndex(wanted);
      this.order.scan((row) => {
        index.update(row, undefined, undefined);
        return false;
      });
      this.indexes.push(index);
    }
  }

  /** The row for a key, made if there is none. The caller must give a new one a value or a lock. */
  rowFor(key: Id): Row {
    let row = this.rows.get(key);
    if (!row) this.rows.set(key, (row = new Row(this, key)));
    return row;
  }

  /** The one place where a row's values change, so that the order and the indexes always follow. A replay or an undo gives `seq`. */
  set(row: Row, value: Entry | undefined, change: Change | undefined, seq?: number): void {
    if (seq !== undefined && seq !== row.seq && (row.value ?? row.pending))
      this.set(row, undefined, undefined);
    const { value: oldValue, pending: oldPending } = row;
    if (this.groups) this.#trackTake(row, value, change);
    row.value = value;
    if (row.lock) row.lock.change = change;
    this.size += (value ? 1 : 0) - (oldValue ? 1 : 0);

    const wasFilled = (oldValue ?? oldPending) !== undefined;
    const isFilled = (value ?? change?.value) !== undefined;
    if (isFilled && !wasFilled) {
      row.seq = seq ?? this.lastSeq + 1;
      this.lastSeq = Math.max(this.lastSeq, row.seq);
      this.order.add(row);
    }
    for (const index of this.indexes) index.update(row, oldValue, oldPending);
    if (wasFilled && !isFilled) this.order.delete(row);
  }

  /** Forgets a row that has neither a value nor a lock. */
  tidy(row: Row): void {
    if (!row.value && !row.lock && this.rows.get(row.key) === row) this.rows.delete(row.key);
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
