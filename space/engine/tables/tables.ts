/** The committed state of a partition. Every committed change passes through here, to be logged and published. */
import type { Runtime } from '../../model/runtime.js';
import type { Shape } from '../../model/shape.js';
import { type TypeDefinition, mergeDefinitions } from '../../model/type-definition.js';
import type { Entry } from '../../model/values.js';
import type { Budget } from '../limits/budget.js';
import { RecordKind } from '../records/log-records.js';
import { type Recorder, Urgency } from '../records/recorder.js';
import type { Slicer } from '../slicing/slicer.js';
import { type Change, REMOVAL, type Row } from '../state/row.js';
import { RowObjects } from '../state/row-objects.js';
import type { SharedByTables, Table } from '../state/table.js';
import type { Txn } from '../state/txn.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { MemoryAccount, StoreConstructor, TableStore } from '../store/store.js';
import { Attempts } from './attempts.js';
import { DeclaredTables } from './declared-tables.js';
import { Expiry } from './expiry.js';
import { entryRecord, goneRecord } from './row-records.js';
import { Upkeep } from './upkeep.js';
import { Views } from './views.js';

/** Why an entry goes, as its subscribers are told. */
type Removal = 'take' | 'expire';

const UNITS_PER_EVENT = 4;
const UNITS_PER_RECORD = 12;

export interface TablesOptions {
  readonly budget: Budget;
  readonly runtime: Runtime;
  readonly slicer: Slicer;
  readonly work: WorkQueue;
  readonly recorder: Recorder;
  readonly Store: StoreConstructor;
}

export class Tables {
  readonly byName = new Map<string, Table>();
  readonly shared: SharedByTables;
  readonly declared: DeclaredTables;
  readonly attempts: Attempts;
  readonly views: Views;
  readonly expiry: Expiry;
  /** Its stores have given their memory back, and can't be read any more. */
  closed = false;
  /** It is told of each definition that is new or has changed. */
  onDefined: ((definition: TypeDefinition, earlier: TypeDefinition | undefined) => void) | undefined;
  readonly #options: TablesOptions;
  readonly #upkeep: Upkeep;
  readonly #stores: TableStore[] = [];

  constructor(options: TablesOptions) {
    const { budget, runtime, slicer, work, recorder, Store } = (this.#options = options);
    const seed = [runtime.random() * 2 ** 32, runtime.random() * 2 ** 32] as const;
    const storeFor = (shape: Shape, account: MemoryAccount): TableStore =>
      new Store(shape, { meter: slicer.meter, account, seed });
    const shared: SharedByTables = (this.shared = {
      objects: new RowObjects(slicer),
      createStore: (shape) => this.#stores[this.#stores.push(storeFor(shape, budget.entries)) - 1]!,
      now: -Infinity,
      reclaiming: new Set(),
    });
    this.declared = new DeclaredTables(shared);
    this.attempts = new Attempts(runtime, work, recorder);
    this.views = new Views({
      budget,
      runtime,
      slicer,
      createStore: (shape) => storeFor(shape, budget.views),
    });
    this.expiry = new Expiry({ runtime, slicer, recorder, shared, remove: (row) => this.expire(row) });
    this.#upkeep = new Upkeep(slicer, budget);
  }

  define(offered: TypeDefinition): Table {
    let table = this.byName.get(offered.name);
    const earlier = table?.shape.definition;
    const definition = earlier ? mergeDefinitions(earlier, offered) : offered;
    if (table && definition === earlier) return table;
    if (table) table.redefine(definition);
    else this.byName.set(offered.name, (table = this.declared.promote(definition)));
    this.#upkeep.buildIndexes(table);
    this.#options.recorder.sink?.record({ kind: RecordKind.type, definition }, Urgency.normal);
    this.onDefined?.(definition, earlier);
    return table;
  }

  /** Commits a change that no transaction has made. */
  apply(row: Row, { value, expiresAt, renews }: Change, removal: Removal): void {
    const previous = this.#willCommit(row, undefined, value === undefined);
    const had = row.hasValue;
    row.table.set(row, value, expiresAt);
    if (had || value) this.#committed(row, previous, renews ? undefined : removal, undefined);
  }

  /** Commits the pending change of a row. */
  applyPending(row: Row, txn: Txn): void {
    const { table } = row;
    const { replaces, renews } = row.lock!.change!;
    const [had, has] = [row.hasValue, row.hasPending];
    let previous = this.#willCommit(row, txn, replaces || !has);
    if (had && (replaces || !has)) {
      // Subscribers and the log see a replacement as a take and then a write.
      if (has) table.iterations.moving(row);
      table.set(row, undefined, Infinity);
      this.#committed(row, previous, 'take', txn);
      previous = undefined;
      if (has) table.rows.move(row.id, table.rows.lastSeq + 1);
    }
    if (!has) return table.unstage(row);
    table.promote(row);
    this.#committed(row, previous, renews ? undefined : 'take', txn);
  }

  expire(row: Row): void {
    this.apply(row, REMOVAL, 'expire');
  }

  /** A holder has given up its lock on the row. */
  released(row: Row): void {
    const { table, id } = row;
    this.#options.work.touch(row);
    this.#upkeep.compactIfNeeded(table);
    if (!table.rows.wasTakenAsExpired(id)) return;
    // An expiry that came while the row was locked is due again.
    table.rows.restoreExpiry(id);
    this.expiry.review(table);
  }

  /** A replay sets a row's committed value with this. A prepared change on the row stays. */
  restore(row: Row, value: Entry | undefined, expiresAt: number, seq?: number): void {
    row.table.set(row, value, expiresAt, seq);
    this.#afterSet(row);
  }

  close(): void {
    this.closed = true;
    this.expiry.close();
    this.attempts.close();
    this.views.stop();
    for (const store of this.#stores.splice(0)) while (!store.dispose());
  }

  /** Gives the row's present value if anything will need that afterwards, since decoding it takes time. */
  #willCommit(row: Row, txn: Txn | undefined, removes: boolean): Entry | undefined {
    const { table } = row;
    // Scans must look at the row before a view has marked it as changed.
    table.willChange(row);
    this.views.willCommit(row, txn);
    const logsRouting = removes && table.shape.routed && this.#options.recorder.sink !== undefined;
    return table.subscriptions.size > 0 || table.grouped || logsRouting ? row.value : undefined;
  }

  /** Follows up a row's new committed value. Without a `removal`, only its expiry has changed. */
  #committed(
    row: Row,
    previous: Entry | undefined,
    removal: Removal | undefined,
    txn: Txn | undefined,
  ): void {
    const { recorder, work, slicer } = this.#options;
    this.#afterSet(row);
    if (recorder.sink) {
      recorder.sink.record(row.hasValue ? entryRecord(row) : goneRecord(row, previous), Urgency.normal);
      slicer.meter.left -= UNITS_PER_RECORD;
    }
    if (removal && row.table.subscriptions.size > 0) this.#publish(row, previous, removal, txn);
    work.touch(row, previous);
  }

  #afterSet(row: Row): void {
    const { table } = row;
    if (!row.hasValue && !row.hasPending) table.iterations.removed(row);
    this.expiry.review(table);
    this.#upkeep.compactIfNeeded(table);
    // A new value gives an entry that was set aside another chance.
    if (row.retry && (!row.hasValue || row.retry.dueAt === Infinity)) this.attempts.forget(row);
  }

  /** Queues the event for a row whose committed value has just changed from `previous`. */
  #publish({ table, value }: Row, previous: Entry | undefined, removal: Removal, txn: Txn | undefined): void {
    const { work, slicer } = this.#options;
    const large = txn !== undefined && txn.decidedAfter < Infinity;
    const origin = large
      ? { rank: txn.decidedAfter, burst: txn.gate }
      : { rank: table.eventOrder.present, burst: removal === 'expire' ? table.upkeep.expiry : undefined };
    for (const subscription of table.subscriptions.list(previous, value)) {
      const { matches } = subscription.query;
      slicer.meter.left -= UNITS_PER_EVENT;
      // A large commit is still being applied when it is answered, and a later subscriber has no business with it.
      if (txn && txn.decidedAfter < subscription.seq) continue;
      if (value && matches(value))
        subscription.push(previous ? 'update' : 'write', value, previous, work, origin);
      else if (!previous || !matches(previous)) continue;
      else if (value) subscription.push('unmatch', value, previous, work, origin);
      else subscription.push(removal, previous, undefined, work, origin);
    }
  }
}
