/** The committed state of a partition. Every committed change passes through `apply`. */
import { Deadlines } from '../../model/deadlines.js';
import type { Runtime } from '../../model/runtime.js';
import { type TypeDefinition, mergeDefinitions } from '../../model/type-definition.js';
import type { Entry } from '../../model/values.js';
import { wallClockOf } from '../../model/wall-clock.js';
import type { Agenda } from '../agenda.js';
import { addressOf, attemptsFact, entryFact } from '../persistence/describe.js';
import { FactKind, Urgency } from '../persistence/facts.js';
import type { Recorder } from '../persistence/recorder.js';
import { publish } from '../subscription.js';
import { DeclaredTables } from './declared-tables.js';
import { type Change, type Lease, REMOVAL, type Retry, type Row } from './row.js';
import type { Table } from './table.js';

/** How long an entry is held back after an attempt that the space itself made fail. It doubles each time. */
const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 60_000;

export class Store {
  readonly tables = new Map<string, Table>();
  readonly declared = new DeclaredTables();
  /** Told of each definition that is new or has changed. */
  onDefined: ((definition: TypeDefinition, earlier: TypeDefinition | undefined) => void) | undefined;
  readonly #runtime: Runtime;
  readonly #agenda: Agenda;
  readonly #recorder: Recorder;
  readonly #leases: Deadlines<Lease>;
  readonly #backoffs: Deadlines<Retry>;

  constructor(runtime: Runtime, agenda: Agenda, recorder: Recorder) {
    this.#recorder = recorder;
    this.#runtime = runtime;
    this.#agenda = agenda;
    const clock = wallClockOf(runtime);
    this.#leases = new Deadlines(clock, ({ row }) => this.#expire(row), { keepAlive: false });
    this.#backoffs = new Deadlines(clock, ({ row }) => this.touch(row, undefined), { keepAlive: false });
  }

  define(offered: TypeDefinition): Table {
    let table = this.tables.get(offered.name);
    const definition = table ? mergeDefinitions(table.shape.definition, offered) : offered;
    if (definition === table?.shape.definition) return table;
    const earlier = table?.shape.definition;
    if (table) table.redefine(definition);
    else this.tables.set(offered.name, (table = this.declared.promote(definition)));
    this.#recorder.sink?.record([FactKind.type, definition], Urgency.normal);
    this.onDefined?.(definition, earlier);
    return table;
  }

  /** Commits a change to a row. `removal` is what subscribers are told if the entry goes. */
  apply(row: Row, change: Change, removal: 'take' | 'expire'): void {
    if (change.replaces && row.value) {
      row.table.iterations.moving(row);
      // Only a transaction can replace an entry, so the lock keeps the row in its table in between.
      this.#store(row, REMOVAL, removal);
    } else if (!change.value) {
      row.table.iterations.removed(row);
    }
    this.#store(row, change, removal);
  }

  #store(row: Row, change: Change, removal: 'take' | 'expire'): void {
    const { table } = row;
    const previous = row.value;
    table.set(row, change.value, undefined);
    this.#setLease(row, change.expiresAt);
    // A new value gives an entry that was set aside another chance.
    if (row.retry && (!change.value || row.retry.dueAt === Infinity)) this.#forgetAttempts(row);
    if (change.value) this.#recorder.sink?.record(entryFact(row), Urgency.normal);
    else if (previous)
      this.#recorder.sink?.record([FactKind.gone, ...addressOf(row, previous)], Urgency.normal);
    if (table.subscriptions.size > 0 && previous !== change.value)
      publish(row, previous, removal, this.#agenda);
    this.touch(row, previous);
    if (!change.value) table.tidy(row);
  }

  /** Notes that a row has changed or lost a holder, if any call could be waiting for that. */
  touch(row: Row, previous: Entry | undefined): void {
    const { table } = row;
    if (row.lock?.queue || table.readers.size > 0 || table.takers.size > 0) this.#agenda.touch(row, previous);
  }

  /** A row has lost a holder or a waiter. */
  released(row: Row): void {
    this.touch(row, undefined);
    this.tidy(row);
    // A lease that ran out under the lock is due again.
    if (row.lease && row.lease.slot < 0) this.#leases.set(row.lease, row.lease.dueAt);
  }

  /** Drops a lock that nobody holds or waits for, and then a row that has nothing left. */
  tidy(row: Row): void {
    if (row.lock && !row.lock.held && !row.lock.queue) row.lock = undefined;
    row.table.tidy(row);
  }

  /** Must precede every operation, so that none sees an expired entry while the timer is late. */
  expireDue(): void {
    this.#leases.runDue();
  }

  /** Counts a worker's attempt at an entry, or with -1 takes one back, and notes whether it is abandoned. */
  countAttempt(row: Row, step: 1 | 0 | -1, abandoned = false): void {
    row.retry ??= { row, attempts: 0, dueAt: 0, slot: -1 };
    row.retry.attempts += step;
    row.retry.abandoned = abandoned;
    // It must be safe before the handler runs, which may take this whole process down.
    this.#recorder.sink?.record(attemptsFact(row), step > 0 ? Urgency.normal : Urgency.lazy);
  }

  /** Takes an attempt back, since the space itself made it fail. The entry pauses, so that others get their turn. */
  excuse(row: Row): void {
    this.countAttempt(row, -1);
    const times = (row.retry!.excused = (row.retry!.excused ?? 0) + 1);
    const pauseMs = Math.min(FIRST_PAUSE_MS * 2 ** (times - 1), LONGEST_PAUSE_MS);
    this.backOff(row, pauseMs * (1 + this.#runtime.random() / 4));
  }

  backOff(row: Row, delayMs: number): void {
    if (!row.retry || delayMs === 0) return;
    this.#backoffs.set(row.retry, this.#runtime.wallNow() + delayMs);
    this.#recorder.sink?.record(attemptsFact(row), Urgency.lazy);
  }

  /** For a replay, like the next two. A prepared change on the row stays. */
  restore(table: Table, seq: number, value: Entry, expiresAt: number): void {
    const row = table.rowFor(table.shape.keyOf(value));
    table.set(row, value, row.lock?.change, seq);
    this.#setLease(row, expiresAt);
    if (row.retry?.dueAt === Infinity) this.#forgetAttempts(row);
  }

  restoreAbsence(row: Row): void {
    row.table.iterations.removed(row);
    row.table.set(row, undefined, row.lock?.change);
    this.#setLease(row, Infinity);
    if (row.retry) this.#forgetAttempts(row);
    row.table.tidy(row);
  }

  restoreAttempts(row: Row, attempts: number, notBefore: number | null, abandoned: boolean): void {
    if (row.retry) this.#forgetAttempts(row);
    if (!row.value) return row.table.tidy(row);
    row.retry = { row, attempts, abandoned, dueAt: 0, slot: -1 };
    if (notBefore !== null) this.#backoffs.set(row.retry, notBefore);
  }

  close(): void {
    this.#leases.clear();
    this.#backoffs.clear();
  }

  #expire(row: Row): void {
    if (row.lock?.held) row.lock.expired = true;
    else this.apply(row, REMOVAL, 'expire');
  }

  #setLease(row: Row, expiresAt: number): void {
    if (row.lock) row.lock.expired = false;
    if (expiresAt !== Infinity) {
      this.#leases.set((row.lease ??= { row, dueAt: expiresAt, slot: -1 }), expiresAt);
    } else if (row.lease) {
      this.#leases.delete(row.lease);
      row.lease = undefined;
    }
  }

  #forgetAttempts(row: Row): void {
    this.#backoffs.delete(row.retry!);
    row.retry = undefined;
  }
}
