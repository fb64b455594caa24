/**
 * Removes the entries whose leases have run out. A few are removed at once, and very many in slices. Until an entry has
 * gone, readers check its time themselves.
 */
import { Deadlines } from '../../model/deadlines.js';
import type { Runtime } from '../../model/runtime.js';
import { wallClockOf } from '../../model/wall-clock.js';
import { type Recorder, keepPace } from '../records/recorder.js';
import { Gate } from '../slicing/gate.js';
import type { Slicer, Steps } from '../slicing/slicer.js';
import type { Row } from '../state/row.js';
import type { SharedByTables, Table } from '../state/table.js';

/** Each operation removes this many while slices are under way, since an embedded caller may never let one run. */
const REMOVED_IN_PASSING = 4;

export interface ExpiryOptions {
  readonly runtime: Runtime;
  readonly slicer: Slicer;
  readonly recorder: Recorder;
  readonly shared: SharedByTables;
  remove(row: Row): void;
}

export class Expiry {
  readonly #options: ExpiryOptions;
  readonly #deadlines: Deadlines<Table>;
  /** The tables whose expired entries are being removed in slices. */
  readonly #behind = new Set<Table>();

  constructor(options: ExpiryOptions) {
    this.#options = options;
    this.#deadlines = new Deadlines(wallClockOf(options.runtime), (table) => this.#due(table), {
      keepAlive: false,
    });
  }

  /** This must precede every operation, so that none sees an expired entry while the timer is late. */
  catchUp(): void {
    if (this.#deadlines.size + this.#options.shared.reclaiming.size === 0) return;
    const now = (this.#options.shared.now = this.#options.runtime.wallNow());
    if (this.#behind.size > 0) for (const table of this.#behind) this.#removeSome(table, REMOVED_IN_PASSING);
    this.#deadlines.runDue(now);
  }

  /** This must follow each change that may have given the table an earlier expiry. */
  review(table: Table): void {
    const { nextExpiry } = table.rows;
    if (nextExpiry < (table.slot < 0 ? Infinity : table.dueAt) && !table.upkeep.expiry)
      this.#deadlines.set(table, nextExpiry);
  }

  close(): void {
    this.#deadlines.clear();
  }

  #due(table: Table): void {
    const { slicer, shared, runtime } = this.#options;
    shared.now = runtime.wallNow();
    if (this.#removeSome(table, slicer.slicing.smallCount)) return this.review(table);
    const gate = (table.upkeep.expiry = new Gate());
    this.#behind.add(table);
    shared.reclaiming.add(gate);
    slicer.start(this.#removeAll(table, gate));
  }

  *#removeAll(table: Table, gate: Gate): Steps {
    const { slicer, shared, recorder } = this.#options;
    // Entries that expire later don't keep this work going, since calls may be waiting for its end.
    const until = shared.now;
    try {
      while (table.rows.nextExpiry <= Math.min(until, shared.now)) {
        if (table.freeze) yield table.freeze.gate;
        else yield* keepPace(recorder, slicer);
        while (!this.#removeSome(table, 1) && !table.freeze && !slicer.meter.spent);
      }
    } finally {
      table.upkeep.expiry = undefined;
      this.#behind.delete(table);
      shared.reclaiming.delete(gate);
      gate.open();
      this.review(table);
    }
  }

  /** Gives whether no more are due. A locked entry is left to the release of its lock, and a frozen table as it is. */
  #removeSome(table: Table, most: number): boolean {
    const { rows } = table;
    const { now } = this.#options.shared;
    for (let left = table.freeze ? 0 : most; left > 0 && rows.nextExpiry <= now; left--) {
      const row = table.row(rows.takeExpired());
      if (!row.lock?.held) this.#options.remove(row);
    }
    return rows.nextExpiry > now;
  }
}
