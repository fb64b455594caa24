/**
 * The committed state of a partition. Every committed change passes through `apply`, which logs it and publishes it.
 */
import type { Runtime } from '../../model/runtime.js';
import { type TypeDefinition, mergeDefinitions } from '../../model/type-definition.js';
import type { Entry } from '../../model/values.js';
import { wallClockOf } from '../../model/wall-clock.js';
import { RecordKind } from '../records/log-records.js';
import { type Recorder, Urgency } from '../records/recorder.js';
import { type Change, REMOVAL, type Row } from '../state/row.js';
import type { Table } from '../state/table.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { Store, StoreConstructor } from '../store/store.js';
import { Attempts } from './attempts.js';
import { DeclaredTables } from './declared-tables.js';
import { entryRecord, goneRecord } from './row-records.js';

/** Why an entry goes, as its subscribers are told. */
type Removal = 'take' | 'expire';

export interface TablesOptions {
  readonly runtime: Runtime;
  readonly work: WorkQueue;
  readonly recorder: Recorder;
  readonly Store: StoreConstructor;
}

export class Tables {
  readonly byName = new Map<string, Table>();
  readonly declared: DeclaredTables;
  readonly attempts: Attempts;
  /** It is told of each definition that is new or has changed. */
  onDefined: ((definition: TypeDefinition, earlier: TypeDefinition | undefined) => void) | undefined;
  readonly #store: Store<Row>;
  readonly #work: WorkQueue;
  readonly #recorder: Recorder;

  constructor({ runtime, work, recorder, Store }: TablesOptions) {
    this.#work = work;
    this.#recorder = recorder;
    this.#store = new Store<Row>(wallClockOf(runtime), (row) => this.#expire(row));
    this.declared = new DeclaredTables(this.#store);
    this.attempts = new Attempts(runtime, work, recorder);
  }

  define(offered: TypeDefinition): Table {
    let table = this.byName.get(offered.name);
    const earlier = table?.shape.definition;
    const definition = earlier ? mergeDefinitions(earlier, offered) : offered;
    if (table && definition === earlier) return table;
    if (table) table.redefine(definition);
    else this.byName.set(offered.name, (table = this.declared.promote(definition)));
    this.#recorder.sink?.record({ kind: RecordKind.type, definition }, Urgency.normal);
    this.onDefined?.(definition, earlier);
    return table;
  }

  /** Commits a change to a row. */
  apply(row: Row, change: Change, removal: Removal): void {
    if (change.replaces && row.value) {
      row.table.iterations.moving(row);
      // Only a transaction can replace an entry, so its lock keeps the row in the table in between.
      this.#commit(row, REMOVAL, removal);
    } else if (!change.value) {
      row.table.iterations.removed(row);
    }
    this.#commit(row, change, removal);
  }

  /** A holder has given up its lock on the row. */
  released(row: Row): void {
    const { expired } = row.lock!;
    this.#work.touch(row);
    row.table.tidy(row);
    // An expiry that came while the row was locked is due again.
    if (expired) row.table.rows.setExpiry(row, row.expiresAt);
  }

  /** This must precede every operation, so that none sees an expired entry while the timer is late. */
  expireDue(): void {
    this.#store.reportExpired();
  }

  /** A replay stores an entry with this. A prepared change on the row stays. */
  restore(table: Table, seq: number, value: Entry, expiresAt: number): void {
    const row = table.rows.getOrAdd(table.shape.keyOf(value));
    table.set(row, value, row.lock?.change, seq);
    this.#afterSet(row, expiresAt);
  }

  /** A replay removes an entry with this. A prepared change on the row stays. */
  restoreAbsence(row: Row): void {
    row.table.iterations.removed(row);
    row.table.set(row, undefined, row.lock?.change);
    this.#afterSet(row, Infinity);
    row.table.tidy(row);
  }

  close(): void {
    this.#store.close();
    this.attempts.close();
  }

  #commit(row: Row, { value, expiresAt }: Change, removal: Removal): void {
    const { table, value: previous } = row;
    table.set(row, value, undefined);
    this.#afterSet(row, expiresAt);
    if (value ?? previous)
      this.#recorder.sink?.record(value ? entryRecord(row) : goneRecord(row, previous!), Urgency.normal);
    if (table.subscriptions.size > 0 && previous !== value) this.#publish(row, previous, removal);
    this.#work.touch(row, previous);
    if (!value) table.tidy(row);
  }

  #afterSet(row: Row, expiresAt: number): void {
    if (row.lock) row.lock.expired = false;
    row.table.rows.setExpiry(row, expiresAt);
    // A new value gives an entry that was set aside another chance.
    if (row.retry && (!row.value || row.retry.dueAt === Infinity)) this.attempts.forget(row);
  }

  #expire(row: Row): void {
    if (row.lock?.held) row.lock.expired = true;
    else this.apply(row, REMOVAL, 'expire');
  }

  /** Queues the event for a row whose committed value has just changed from `previous`. */
  #publish({ table, value }: Row, previous: Entry | undefined, removal: Removal): void {
    for (const subscription of table.subscriptions.list(previous, value)) {
      const { matches } = subscription.query;
      if (value && matches(value))
        subscription.push(previous ? 'update' : 'write', value, previous, this.#work);
      else if (!previous || !matches(previous)) continue;
      else if (value) subscription.push('unmatch', value, previous, this.#work);
      else subscription.push(removal, previous, undefined, this.#work);
    }
  }
}
