/**
 * The requests that begin, share and end transactions. `key` proves the right to end one: it is the
 * secret of the owner's handle, or the share key. `history` names the history of the home that the
 * transaction ran on, so that a home which has lost its data can say "unknown" rather than "aborted".
 */
import type { Outcome } from '../model/errors.js';
import * as is from './checks.js';
import { txHeader } from './data-request.js';
import { type ValueOf, fields, listOf, nullable, unchecked } from './layout.js';
import { type ArgsOf, type Message, errorData, loggedErrorData, message } from './message.js';

const [xid, key, shareKey, history] = [is.name, is.name, is.name, is.name];
const partitions = is.listOf(is.natural);
const names = is.listOf(is.name);
const reason = nullable(errorData);

export const home = fields({ partition: is.natural, history });

/** The partition that decides whether a transaction commits. */
export type Home = ValueOf<typeof home>;

const outcomeReport = fields({
  outcome: unchecked<Outcome>(),
  /** Why it was aborted, if the home knows. */
  reason: nullable(loggedErrorData),
  /** The other partitions that are yet to be told. */
  unconfirmed: unchecked<number[]>(),
});

/** What a home says of a transaction. */
export type OutcomeReport = ValueOf<typeof outcomeReport>;

/**
 * Joins a partition without a request on entries. If `home` is another partition, the transaction is shared, and
 * lives for as long as it does there. It gives an id for this enrolment, which is never used again.
 */
export const Enrol = message({
  code: 32,
  name: 'enrol',
  args: { header: txHeader, home: nullable(home) },
  result: unchecked<string>(),
});

/** Begins a transaction at its home, and claims its chosen id. */
export const ClaimId = message({ code: 33, name: 'claimId', args: { header: txHeader } });

/** Renews a transaction's lease. */
export const Extend = message({ code: 34, name: 'extend', args: { xid, leaseMs: is.duration } });

/** Reverses an undoable request. If that can't be done, the transaction is aborted. */
export const Undo = message({ code: 35, name: 'undo', args: { xid, key, callId: is.natural } });

/** The first phase of a commit. It gives false if the partition only read, and so is done with the transaction. */
export const Prepare = message({
  code: 36,
  name: 'prepare',
  args: { xid, key, home },
  result: unchecked<boolean>(),
});

/** The decision. The home keeps it until the `prepared` partitions have confirmed it and all `holds` are released. */
export const Commit = message({
  code: 37,
  name: 'commit',
  args: { xid, key, history, prepared: partitions, holds: names },
  result: outcomeReport,
});

/**
 * Aborts the transaction, unless it is committed or prepared. If the reason is retryable, a worker's attempt at
 * an entry isn't counted as a failure.
 */
export const Abort = message({
  code: 38,
  name: 'abort',
  args: { xid, key, history, reason },
  result: outcomeReport,
});

/** The second phase of a commit, which tells another partition what the home has decided. */
export const Finish = message({
  code: 39,
  name: 'finish',
  args: { xid, key, committed: is.boolean, reason },
});

/** Tells the home which partitions have safely finished. */
export const Confirm = message({ code: 40, name: 'confirm', args: { xid, key, partitions } });

/** Tells a home that the owner knows these outcomes, so that it need not keep them for the owner. */
export const Heard = message({ code: 41, name: 'heard', args: { xids: names } });

/** Asks the home for an outcome, and changes nothing. */
export const Inquire = message({ code: 42, name: 'inquire', args: { xid, history }, result: outcomeReport });

/** Gives what one partition knows of a transaction by its public id, and whether it is the home that claimed the id. */
export const Lookup = message({
  code: 43,
  name: 'lookup',
  args: { id: is.name },
  result: fields({ outcome: unchecked<Outcome>(), claimed: unchecked<boolean>() }),
});

/** Tells the home that a durable participant has the outcome safely. */
export const Release = message({ code: 44, name: 'release', args: { xid, hold: is.name } });

/** Lists the commits that are being kept for durable participants. */
export const Held = message({
  code: 45,
  name: 'held',
  args: {},
  result: listOf(fields({ xid, history, hold: is.name })),
});

/** Tells the home of a shared transaction of an enrolment. A second one on the same partition aborts it. */
export const Register = message({
  code: 46,
  name: 'register',
  args: { xid, shareKey, partition: is.natural, enrolment: is.name },
});

/** A guest begins its part of a shared transaction. If the connection ends before `Leave`, the transaction aborts. */
export const Enter = message({
  code: 47,
  name: 'enter',
  args: { xid, shareKey },
  result: fields({
    flags: unchecked<number>(),
    age: unchecked<number>(),
    chosenId: unchecked<string | null>(),
  }),
});

/** A guest ends its part. It gives `holds` if it has participants of its own, and will then ask for the outcome. */
export const Leave = message({
  code: 48,
  name: 'leave',
  args: { xid, shareKey, veto: is.nullable(is.text), holds: is.nullable(names) },
});

/** The owner closes a shared transaction to new guests. It gives the other partitions, and the first veto. */
export const Seal = message({
  code: 49,
  name: 'seal',
  args: { xid },
  result: fields({ partitions: unchecked<number[]>(), veto: unchecked<string | null>() }),
});

/**
 * A `lock` wait needs the holder to end. A `queue` wait only lets an earlier waiter go first. An `any` wait
 * is one of several ways to an answer.
 */
export type WaitKind = 'lock' | 'queue' | 'any';

const waitKind = is.among<WaitKind>(['lock', 'queue', 'any']);

/** `seq` names the waiting call on its partition. */
const WAITER = { xid: unchecked<string>(), age: unchecked<number>(), seq: unchecked<number>() };

/** Lists every pair of a waiter and a holder. Only nodes of minor version 0 ask for this, or are asked. */
export const Waits = message({
  code: 50,
  name: 'waits',
  args: {},
  result: listOf(fields({ ...WAITER, holder: unchecked<string>(), kind: waitKind })),
});

/**
 * Gives what these transactions wait for on the partition, what the holders wait for there in turn, and so on.
 * The waiters for one lock share a list of holders, and `holderList` is that list's place in `holderLists`.
 */
export const WaitsOf = message({
  code: 54,
  name: 'waitsOf',
  since: 1,
  args: { xids: names },
  result: fields({
    waits: listOf(fields({ ...WAITER, kind: waitKind, holderList: unchecked<number>() })),
    holderLists: unchecked<(readonly string[])[]>(),
  }),
});

/** Ends a deadlock at the call with this sequence number, provided that it still waits for `holder` in that way. */
export const BreakDeadlock = message({
  code: 55,
  name: 'breakDeadlock',
  since: 1,
  args: { seq: is.natural, xid, holder: is.name, kind: waitKind },
});

export interface TransactionData {
  xid: string;
  id: string;
  age: number;
  prepared: boolean;
  /** It is prepared, and its home has lost its history. */
  stranded: boolean;
  locks: number;
  waitsFor: string[];
}

export const Transactions = message({
  code: 51,
  name: 'transactions',
  args: {},
  result: unchecked<TransactionData[]>(),
});

/**
 * An operator ends a transaction, named by its public id. `abort` is for one that isn't prepared here. The other
 * two actions are for one that is stranded, and so has no home to contradict them. It gives whether it ended one.
 */
export const Intervene = message({
  code: 53,
  name: 'intervene',
  args: { id: is.name, action: is.among(['abort', 'resolve-commit', 'resolve-abort']) },
  result: unchecked<boolean>(),
});

/** Asks a transaction manager to run two-phase commit. */
export const Coordinate = message({
  code: 52,
  name: 'coordinate',
  args: { xid, key, shareKey: is.nullable(shareKey), home, others: partitions, holds: names },
  result: outcomeReport,
});

/** All that is needed to commit a transaction. */
export type CommitPlan = ArgsOf<typeof Coordinate>;

export const TRANSACTION_MESSAGES: readonly Message[] = [
  ...[Enrol, ClaimId, Extend, Undo, Prepare, Commit, Abort, Finish, Confirm, Heard, Inquire, Lookup],
  ...[Release, Held, Register, Enter, Leave, Seal, Waits, Transactions, Coordinate, Intervene],
  ...[WaitsOf, BreakDeadlock],
];
