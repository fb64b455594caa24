import type { Deadline } from '../../model/deadlines.js';
import type { SpaceError } from '../../model/errors.js';
import { TxFlag } from '../../protocol/data-request.js';
import type { Home } from '../../protocol/transaction-messages.js';
import type { Gate } from '../slicing/gate.js';
import type { RowId } from '../store/store.js';
import type { Call } from './call.js';
import { HeldRows } from './held-rows.js';
import type { Row } from './row.js';
import type { Session } from './session.js';
import type { Table } from './table.js';
import type { SeenChanges, UndoLog } from './undo-log.js';

/** What the home of an exported transaction knows of it. */
export class Sharing {
  /** The enrolment on each of its other partitions. */
  readonly partitions = new Map<number, string>();
  readonly holds: string[] = [];
  openParts = 0;
  sealed = false;
  /** A guest has participants, and will ask for the outcome. */
  watched = false;
  veto: string | null = null;
}

/** A worker's attempt at an entry, and how long the entry backs off if it fails. */
export interface Attempt {
  readonly table: Table;
  readonly id: RowId;
  readonly backoffMs: number;
}

/** A transaction's branch on this partition. Its deadline is its lease. */
export class Txn implements Deadline {
  dueAt = 0;
  slot = -1;
  state: 'active' | 'prepared' | 'committed' | 'aborted' = 'active';
  /** The `TxFlag`s of its first request here. */
  flags = 0;
  /** It has made a call on this partition's entries. */
  used = false;
  /** It has used another partition too. */
  distributed = false;
  /** The partition itself made it for one request, and ends it with that request. No client knows of it. */
  implicit = false;
  /** It is here only for calls that may give nothing, and leaves no trace if they do. */
  tentative = false;
  chosenId: string | null = null;
  /** This partition is the home that claimed `chosenId`. */
  claimed = false;
  shareKey: string | null = null;
  sharing: Sharing | undefined = undefined;
  /** The connection whose loss aborts it. */
  session: Session | undefined = undefined;
  /** This is set once only another partition can end it, because it has been prepared or shared. */
  home: Home | undefined = undefined;
  /** It is prepared, and its home has lost the history that would say how it ends. */
  stranded = false;
  /** When it was prepared, in the order of arrival and by the clock. */
  preparedAfter = Infinity;
  preparedAt = Infinity;
  /** When it committed, in the order of arrival. It is set only if its changes are then applied in slices. */
  decidedAfter = Infinity;
  /** Its changes are in the log ahead of its outcome, in parts. */
  staged = false;
  /** This is set while long work is locking, logging, undoing or releasing its rows. Whoever needs one waits for that. */
  gate: Gate | undefined = undefined;

  /** How much it has changed, for the limits. */
  changeCount = 0;
  changeBytes = 0;
  /** The size of what it has taken. */
  takenBytes = 0;
  /** The rows that it has locked, how many of those it still holds, and how many have a change. */
  readonly rows = new HeldRows();
  lockCount = 0;
  changedRows = 0;
  /** The function that lifts each of its predicate locks. */
  predicates: (() => void)[] = [];
  /** Its own parked calls. */
  calls: Set<Call> | undefined = undefined;
  /** Those of them that want an entry for themselves as soon as one matches. */
  waitingTakers: Set<Call> | undefined = undefined;
  /** The rows that it has locked or changed while calls were parked, and that those have yet to hear of. */
  touched: Row[] | undefined = undefined;
  /** The calls that wait for it to end, other than in a row's queue. */
  dependents: Set<Call> | undefined = undefined;
  /**
   * The calls that were waiting for the locks that it freed when it was prepared. They must see its changes, so they
   * wait for those.
   */
  letThrough: Set<Call> | undefined = undefined;
  /**
   * The logs of its calls that may be undone, and for each connection that has such a change, what has been seen of it.
   */
  undoLogs: Map<string, UndoLog> | undefined = undefined;
  seenChanges: Map<Session, SeenChanges> | undefined = undefined;
  attempts: Attempt[] | undefined = undefined;
  /** This is told of an abort while the locks are still held. */
  onAbort: ((reason: SpaceError) => void) | undefined = undefined;
  #lastUndo: UndoLog | undefined = undefined;
  #countedAs: keyof Table['holders'] | undefined = undefined;

  constructor(
    readonly xid: string,
    /** The secret of the handle that began it here. */
    public key: string,
    public age: number,
    /** It tells this enrolment from any other of the same transaction on this partition. */
    readonly serial: number,
  ) {}

  get ended(): boolean {
    return this.state === 'committed' || this.state === 'aborted';
  }

  get serializable(): boolean {
    return (this.flags & TxFlag.serializable) !== 0;
  }

  get local(): boolean {
    return (this.flags & TxFlag.local) !== 0;
  }

  /** Whether it stands for one call outside any transaction. Either the client or the partition has begun it. */
  get singleCall(): boolean {
    return this.implicit || (this.flags & TxFlag.singleCall) !== 0;
  }

  get waiting(): boolean {
    return this.calls !== undefined && this.calls.size > 0;
  }

  /** Whether anybody can be waiting for it, here or on another partition. */
  get holding(): boolean {
    return this.distributed || this.lockCount > 0 || this.predicates.length > 0;
  }

  get hasChanges(): boolean {
    return this.changedRows > 0;
  }

  /** The id that users see. */
  get id(): string {
    return this.chosenId ?? this.xid;
  }

  /** A call has run in it. That call may rely on the locks of earlier ones, so an undo of those must leave them. */
  noteCall(own: UndoLog | undefined): void {
    if (this.#lastUndo && this.#lastUndo !== own) this.#lastUndo.alone = false;
    this.#lastUndo = own;
  }

  /** Lists a row that it has just locked. */
  addRow({ table, id }: Row): void {
    this.lockCount++;
    if (this.rows.add(table, id) && this.#countedAs) table.holders[this.#countedAs]++;
  }

  /** Tells the tables on which it has locks that it is now this kind of holder, or no longer of any. */
  countAs(kind: keyof Table['holders'] | undefined): void {
    if (kind === this.#countedAs) return;
    for (const { holders } of this.rows.tables) {
      if (this.#countedAs) holders[this.#countedAs]--;
      if (kind) holders[kind]++;
    }
    this.#countedAs = kind;
  }

  opensTo(key: string): boolean {
    return key === this.key || key === this.shareKey;
  }
}
