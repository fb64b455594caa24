import type { Deadline } from '../../model/deadlines.js';
import type { SpaceError } from '../../model/errors.js';
import { TxFlag } from '../../protocol/data-request.js';
import type { Home } from '../../protocol/transaction-messages.js';
import type { Call } from './call.js';
import type { Row } from './row.js';
import type { Session } from './session.js';
import { SeenChanges, type UndoLog } from './undo-log.js';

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
  readonly row: Row;
  readonly backoffMs: number;
}

/** A transaction's branch on this partition. Its deadline is its lease. */
export class Txn implements Deadline {
  dueAt = 0;
  slot = -1;
  state: 'active' | 'prepared' | 'ended' = 'active';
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

  /** How much it has changed, for the limits. */
  changeCount = 0;
  changeBytes = 0;
  /** The rows that it has locked. */
  rows: Row[] = [];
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

  constructor(
    readonly xid: string,
    /** The secret of the handle that began it here. */
    readonly key: string,
    readonly age: number,
    /** It tells this enrolment from any other of the same transaction on this partition. */
    readonly serial: number,
  ) {}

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
    return this.distributed || this.rows.length > 0 || this.predicates.length > 0;
  }

  get hasChanges(): boolean {
    return this.rows.some(({ lock }) => lock!.change !== undefined);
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

  opensTo(key: string): boolean {
    return key === this.key || key === this.shareKey;
  }
}
