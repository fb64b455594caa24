import type { Deadline } from '../../model/deadlines.js';
import type { Filter } from '../../model/filter.js';
import type { Entry, Id } from '../../model/values.js';
import type { DataMessage, Statement } from '../../protocol/data-request.js';
import type { LockMode } from '../locks/lock.js';
import type { Gate } from '../slicing/gate.js';
import type { Job } from '../slicing/slicer.js';
import { Query } from '../store/query.js';
import type { Row } from './row.js';
import type { Session } from './session.js';
import type { Table } from './table.js';
import type { Txn } from './txn.js';
import type { UndoLog } from './undo-log.js';
import type { View } from './view.js';

/**
 * An operation gives its result or a `Wait`. It checks everything before it changes anything, so one that gives a
 * `Wait` or throws has changed nothing, and is simply run again when what it waits for has changed.
 * An operation whose work may be long gives `Steps` that end in one of those.
 */
export type Operation = (call: Call) => unknown;

/** One request on entries, from its arrival until its answer. Its deadline is its timeout. */
export class Call implements Statement, Deadline {
  dueAt = 0;
  slot = -1;
  txn: Txn | undefined = undefined;
  /** The view that it reads from, in place of the table as it is. */
  view: View | undefined = undefined;
  timeoutMs = 0;
  /** Its time is up, so this run is its last. */
  final = false;
  /** It may take a shared lock ahead of waiting writers, because waiting its turn would deadlock. */
  barges = false;
  /** How often readers have gone ahead of it in that way. */
  timesBarged = 0;
  /** It has been a deadlock's victim, and has started again. */
  restarted = false;
  /** It holds up new matches of its template while it waits. */
  locksTemplate = false;
  /** What it is parked on. */
  wait: Wait | undefined = undefined;
  /** This function takes it out of its table's readers or takers. */
  unwatch: (() => void) | undefined = undefined;
  /** The entry that was kept from other takers so that this call's caller could come for it. */
  offer: { key: Id; previous: Entry | undefined } | undefined = undefined;
  /** The entry that woke it, and that is kept from later takers for as long as it is at work or waits for other work. */
  kept: (NonNullable<Call['offer']> & { table: Table }) | undefined = undefined;
  /** Its last run needed a freeze while another call had one, so there is no use in a run until the table has none. */
  needsFreeze = false;
  /** It only reports what it finds, and its caller may come back for that. */
  peeks = false;
  /** It went to several partitions, and the others have answered. A deadlock can then be judged at once. */
  onlyWait = false;
  /** Its undo log is kept after it has succeeded, since its call may yet fail on another partition. */
  undoable = false;
  /** It may be a later request of a call that spans partitions, and so may find changes that are that call's own. */
  laterRequest = false;
  undo: UndoLog | undefined = undefined;
  /** The results of the steps that an atomic call has done. */
  results: unknown[] | undefined = undefined;
  query: Query | undefined = undefined;
  /** Whether its operation has run. Until then it may have to wait behind an earlier change of its caller's. */
  begun = false;
  /** The later calls of its caller's that wait for it. */
  followers: Set<Call> | undefined = undefined;
  /** Whether it has ever waited for anything but its own work. */
  hasWaited = false;
  /** It has had to repeat a search that freezes nothing. That could go on without end, so it counts as waiting. */
  repeats = false;

  /** Whether its search is for rows to lock or change, which must then stay as they are until it has done that. */
  locking = false;
  /** It sees the large commits that were decided before this place in the order of arrival. */
  asOf = Infinity;
  /** While its operation runs in slices: the job, and the gate at which the calls wait that must not see it half done. */
  job: Job | undefined = undefined;
  gate: Gate | undefined = undefined;
  /** Its timeout also ends its work, and any wait for other long work. */
  bounded = false;

  constructor(
    readonly session: Session,
    readonly id: number,
    /** Its place in the order of arrival, in which waiters are served. */
    readonly seq: number,
    readonly kind: DataMessage,
    readonly operation: Operation,
    readonly body: unknown,
    public table: Table,
  ) {}

  /** Whether it has ever been parked. Only then is it given a deadline. */
  get registered(): boolean {
    return this.dueAt !== 0;
  }

  /** Whether it has a template that doesn't name one entry. */
  get byTemplate(): boolean {
    return this.query !== undefined && this.query.key === undefined;
  }

  /** The transaction whose call it is, or outside any transaction, the connection. */
  get caller(): Txn | Session {
    return this.txn && !this.txn.singleCall ? this.txn : this.session;
  }

  /** Forgets the template that it was matching, because it has ended, or has gone on to another step of an atomic. */
  forgetQuery(): void {
    this.thaw();
    this.unwatch?.();
    this.unwatch = this.query = undefined;
  }

  /** Lets its matches change again. */
  thaw(): void {
    if (this.table.freeze?.call === this) this.table.freeze = undefined;
  }

  compile(filter: Filter): Query {
    return (this.query ??= new Query(this.table.shape, filter));
  }
}

/** A result that its operation has packed for the wire already, because that takes more than one slice. */
export class Packed {
  constructor(readonly value: unknown) {}
}

/** What a blocked call needs. */
export class Wait {
  /** The locked rows on which it queues. */
  rows: Row[] = [];
  /** The free rows that it also needs. It locks them meanwhile, or steady traffic would starve it. */
  reserve: Row[] = [];
  /** The transactions whose end it waits for: prepared ones, and holders of predicates. */
  readonly txns = new Set<Txn>();
  /** The first entry whose prepared change it waits for. */
  doubt: Entry | undefined = undefined;
  /**
   * Whether it needs `all` of those, `any` one of them, or `none`, because a new match is just as likely to serve it.
   */
  needs: 'all' | 'any' | 'none' = 'all';
  /** It waits for `txns` only to let an earlier write go first. */
  yields = false;
  /** The values that it would write, if predicates are in its way. */
  values: Entry[] | undefined = undefined;
  /** If this is set, the call is run again when a match appears. */
  watch: Watch | undefined = undefined;
  /** The earlier change of the same caller's that has to finish first. */
  behind: Call | undefined = undefined;
  /** The long work that has to finish first, which may be its own. Such a wait doesn't time out. */
  gate: Gate | undefined = undefined;
  /** It would take the entries, so it neither passes another in a queue nor is passed. */
  takes = false;
  /** Its transaction holds locks, so others may be waiting for it. This is set when it is parked. */
  holding = false;

  constructor(readonly mode: LockMode) {}

  get blocked(): boolean {
    return this.rows.length > 0 || this.txns.size > 0;
  }

  addDoubt(row: Row): void {
    this.doubt ??= row.value ?? row.pending;
    this.txns.add(row.lock!.owner!);
  }
}

export interface Watch {
  /** The call wants the entry for itself, so one entry can satisfy only one such call. */
  readonly consumes: boolean;
  /** Other partitions may answer the same call. */
  readonly scattered: boolean;
}
