/**
 * How a transaction's rows are dealt with when it ends. A small one takes one step, and so one batch of the log. A large
 * one is decided in one small step too, and all the rest is done in slices:
 *
 *   staged, staged, …    Its changes are logged in parts. It can still abort, and does so after a crash.
 *   decided              It has committed, and is answered. Readers now see its pending values.
 *   entry, gone, …       Row by row, each change is applied and logged as usual, and its lock is given back.
 *   finished             Nothing is left. A primary that takes over before this goes on where the last one stopped.
 */
import { freezeOver } from '../isolation/freeze.js';
import type { LockManager } from '../isolation/lock-manager.js';
import { type PreparedChange, RecordKind } from '../records/log-records.js';
import { type Recorder, Urgency, keepPace } from '../records/recorder.js';
import { Gate } from '../slicing/gate.js';
import type { Slicer, Steps } from '../slicing/slicer.js';
import type { Txn } from '../state/txn.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { Tables } from '../tables/tables.js';
import type { CommitHold } from './commit-hold.js';
import { addChange } from './prepared-record.js';

/** A transaction that writes more than this is large, however few its entries. */
const SMALL_BYTES = 2 * 1024 * 1024;
const UNITS_PER_STAGED_CHANGE = 24;

/** What a transaction is getting ready for. */
export type Ending = 'prepare' | 'commit';

export interface EndingsOptions {
  readonly locks: LockManager;
  readonly tables: Tables;
  readonly slicer: Slicer;
  readonly recorder: Recorder;
  readonly work: WorkQueue;
  readonly hold: CommitHold;
}

export class Endings {
  /** The transactions that the log has parts of, and no `finished` for, by xid. */
  readonly staged = new Map<string, Txn>();
  /** The large transactions that have committed, and whose changes aren't all applied yet. */
  readonly applying = new Set<Txn>();
  readonly #options: EndingsOptions;

  constructor(options: EndingsOptions) {
    this.#options = options;
  }

  isLarge({ rows, changeBytes, lockCount, staged }: Txn): boolean {
    return (
      staged ||
      rows.length > this.#options.slicer.slicing.smallCount + 1 ||
      (changeBytes > SMALL_BYTES && lockCount > 1)
    );
  }

  /** Whether it can be prepared or committed in this step. */
  isReady(txn: Txn, ending: Ending): boolean {
    return !txn.gate && !this.isLarge(txn) && !this.#inTheWay(txn, ending);
  }

  /**
   * Does what has to precede a prepare or a commit, which must then follow in the same step, unless the transaction has
   * ended meanwhile. `own` is the gate of the call that it is for, if it is for just one.
   */
  *getReady(txn: Txn, ending: Ending, own?: Gate): Steps {
    while (!txn.ended) {
      const busy = txn.gate === own ? undefined : txn.gate;
      if (!busy && this.isLarge(txn)) return yield* this.#exclusively(txn, this.#stage(txn, ending));
      const gate = busy ?? this.#inTheWay(txn, ending);
      if (!gate) return;
      yield gate;
    }
  }

  /** Waits until no long work is being done on an active transaction, and then does some. */
  *whenIdle<R>(txn: Txn, begin: () => Steps<R>): Steps<R | undefined> {
    while (txn.gate && txn.state === 'active') yield txn.gate;
    return txn.state === 'active' ? yield* this.#exclusively(txn, begin()) : undefined;
  }

  /** Keeps all others off the transaction and its rows until the steps are done. */
  *#exclusively<R>(txn: Txn, steps: Steps<R>): Steps<R> {
    if (txn.gate) return yield* steps;
    const gate = (txn.gate = new Gate());
    try {
      return yield* steps;
    } finally {
      if (txn.gate === gate) txn.gate = undefined;
      gate.open();
    }
  }

  /** Gives back the locks on the rows that a small transaction has not changed. */
  releaseUnchanged(txn: Txn): void {
    for (const held = txn.rows.cursor(); txn.lockCount > txn.changedRows && held.next();) {
      const row = held.table.heldBy(txn, held.id);
      if (row) this.#options.locks.releaseIfUnchanged(txn, row);
    }
  }

  /** Gives back all the locks of a transaction that has just ended, after applying or dropping its changes. */
  release(txn: Txn): void {
    const { locks, slicer } = this.#options;
    if (this.isLarge(txn)) {
      this.markReleasing(txn);
      if (txn.state === 'aborted') this.staged.delete(txn.xid);
      if (this.applying.has(txn))
        for (const { eventOrder } of txn.rows.tables) eventOrder.begin(txn.decidedAfter);
      return void slicer.add(
        this.#releaseAll(txn),
        txn.state === 'committed' && txn.staged ? 'while serving' : 'always',
      );
    }
    txn.countAs(undefined);
    for (const held = txn.rows.cursor(); held.next();) {
      const row = held.table.heldBy(txn, held.id);
      if (row) locks.release(txn, row);
    }
  }

  /** From now on, whoever needs one of its rows waits until it has given them all back. */
  markReleasing(txn: Txn): void {
    txn.countAs('releasing');
    if (txn.state === 'committed' && (txn.staged || txn.hasChanges)) this.applying.add(txn);
    this.#options.tables.shared.reclaiming.add((txn.gate = new Gate()));
  }

  /** Goes on with a commit that a replay has left half applied, or that was stopped when the engine went passive. */
  resume(txn: Txn): void {
    this.#options.slicer.add(this.#releaseAll(txn), 'while serving');
  }

  /** A replay has shown that all of a commit is applied, so the locks that are left are of no account. */
  dropRest(txn: Txn): void {
    this.staged.delete(txn.xid);
    txn.state = 'aborted';
    this.#options.slicer.add(this.#releaseAll(txn), 'always');
  }

  #inTheWay(txn: Txn, ending: Ending): Gate | undefined {
    if (!txn.hasChanges && ending === 'prepare') return undefined;
    if (ending === 'commit' && this.#options.hold.gate) return this.#options.hold.gate;
    if (!txn.rows.tables.some(({ freeze }) => freeze)) return undefined;
    for (const held = txn.rows.cursor(); held.next();) {
      const gate = freezeOver(txn, held.table, held.id);
      if (gate) return gate;
    }
    return undefined;
  }

  *#stage(txn: Txn, ending: Ending): Steps {
    const { locks, slicer, recorder, hold } = this.#options;
    const logs = recorder.sink !== undefined && txn.hasChanges && !txn.staged;
    if (logs) this.staged.set(txn.xid, txn);
    txn.staged ||= logs;
    const watched = txn.rows.tables.some(
      ({ freeze, phantomChecks }) => (freeze && freeze.call.txn !== txn) || phantomChecks.size > 0,
    );
    const needsRows =
      logs || (watched && txn.hasChanges) || (ending === 'prepare' && txn.lockCount > txn.changedRows);
    let changes: PreparedChange[] = [];
    const flush = (): void => {
      if (changes.length > 0)
        recorder.sink?.record({ kind: RecordKind.staged, xid: txn.xid, changes }, Urgency.normal);
      changes = [];
    };
    for (const held = txn.rows.cursor(); needsRows && !txn.ended && held.next();) {
      const { table, id } = held;
      for (let gate; !txn.ended && (gate = freezeOver(txn, table, id));) yield (flush(), gate);
      const row = txn.ended ? undefined : table.heldBy(txn, id);
      if (row && logs) addChange(changes, txn, row);
      if (row) locks.restartOutdated(txn, row);
      if (row && ending === 'prepare') locks.releaseIfUnchanged(txn, row);
      if ((slicer.meter.left -= logs ? UNITS_PER_STAGED_CHANGE : 1) <= 0)
        yield* (flush(), keepPace(recorder, slicer));
    }
    flush();
    while (ending === 'commit' && hold.gate && !txn.ended) yield hold.gate;
  }

  *#releaseAll(txn: Txn): Steps {
    const { locks, slicer, recorder, tables, work } = this.#options;
    for (const held = txn.rows.cursor(); txn.lockCount > 0 && held.next();) {
      const row = held.table.heldBy(txn, held.id);
      if (row) locks.release(txn, row);
      if ((slicer.meter.left -= 4) > 0) continue;
      if (txn.state === 'committed' && txn.staged) yield* keepPace(recorder, slicer);
      else yield;
    }
    if (this.staged.get(txn.xid) === txn && this.staged.delete(txn.xid))
      recorder.sink?.record({ kind: RecordKind.finished, xid: txn.xid }, Urgency.lazy);
    const gate = txn.gate!;
    for (const { eventOrder } of this.applying.delete(txn) ? txn.rows.tables : [])
      for (const subscription of eventOrder.end(txn.decidedAfter)) work.subscriptions.push(subscription);
    txn.rows.truncate(0);
    txn.countAs(undefined);
    txn.gate = undefined;
    tables.shared.reclaiming.delete(gate);
    gate.open();
  }
}
