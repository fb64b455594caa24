/**
 * The requests that begin, share and end transactions. `key` proves the right to end one: it is the
 * secret of the owner's handle, or the share key. `history` names the history of the home that the
 * transaction ran on, so that a home that has lost it can say "unknown" rather than "aborted".
 */
import type { Outcome } from '../model/errors.js';
import * as is from './checks.js';
import { type TxHeader, txHeader } from './data-messages.js';
import { type ErrorData, type Message, errorData, message } from './message.js';

export type Home = [partition: number, history: string];

/** A home's answer, with the reason for an abort and the partitions that are yet to be told. */
export type Verdict = [outcome: Outcome, reason: ErrorData | null, partitions: number[]];

const home = is.tuple<Home>([is.natural, is.name]);
const partitions = is.listOf(is.natural);
const names = is.listOf(is.name);

/**
 * Joins a partition without a call on data. With a `home` that is another partition the transaction is
 * shared, and lives for as long as it does there. Gives an id of this enrolment, never used again.
 */
export const Enrol = message<[header: TxHeader, home: Home | null], string>(32, 'enrol', [
  txHeader,
  is.nullable(home),
]);

/** Begins a transaction at its home, and claims its chosen id. */
export const ClaimId = message<[header: TxHeader], null>(33, 'claimId', [txHeader]);

export const Extend = message<[xid: string, leaseMs: number], null>(34, 'extend', [is.name, is.duration]);

/** Reverses an undoable call. If that can't be done, the transaction is aborted. */
export const Undo = message<[xid: string, key: string, callId: number], null>(35, 'undo', [
  is.name,
  is.name,
  is.natural,
]);

/** Gives false if the partition only read, and so is done with the transaction. */
export const Prepare = message<[xid: string, key: string, home: Home], boolean>(36, 'prepare', [
  is.name,
  is.name,
  home,
]);

/** The decision. Home keeps it until `prepared` have confirmed it and all `holds` are released. */
export const Commit = message<
  [xid: string, key: string, history: string, prepared: number[], holds: string[]],
  Verdict
>(37, 'commit', [is.name, is.name, is.name, partitions, names]);

/** Aborts unless the transaction is committed or prepared. A retryable `reason` blames no worker's entry. */
export const Abort = message<[xid: string, key: string, history: string, reason: ErrorData | null], Verdict>(
  38,
  'abort',
  [is.name, is.name, is.name, is.nullable(errorData)],
);

/** Tells another partition what home decided. */
export const Finish = message<[xid: string, key: string, committed: boolean, reason: ErrorData | null], null>(
  39,
  'finish',
  [is.name, is.name, is.boolean, is.nullable(errorData)],
);

/** Tells home which partitions have safely finished. */
export const Confirm = message<[xid: string, key: string, partitions: number[]], null>(40, 'confirm', [
  is.name,
  is.name,
  partitions,
]);

/** The owner knows these outcomes. */
export const Heard = message<[xids: string[]], null>(41, 'heard', [names]);

/** Asks home, changing nothing. */
export const Inquire = message<[xid: string, history: string], Verdict>(42, 'inquire', [is.name, is.name]);

/** What one partition knows of a transaction by its public id, and whether it is the home that claimed the id. */
export const Lookup = message<[id: string], [outcome: Outcome, claimed: boolean]>(43, 'lookup', [is.name]);

/** A durable participant has the outcome safely. */
export const Release = message<[xid: string, hold: string], null>(44, 'release', [is.name, is.name]);

/** The commits that are kept for durable participants. */
export const Held = message<[], [xid: string, history: string, hold: string][]>(45, 'held', []);

/** Tells the home of a shared transaction of an enrolment. A second one on the same partition aborts it. */
export const Register = message<[xid: string, shareKey: string, partition: number, enrolment: string], null>(
  46,
  'register',
  [is.name, is.name, is.natural, is.name],
);

/** Opens a part of a shared transaction at its home. If the connection ends first, the transaction aborts. */
export const Enter = message<
  [xid: string, shareKey: string],
  [flags: number, age: number, chosenId: string | null]
>(47, 'enter', [is.name, is.name]);

/** Ends a part. With `holds` the part has participants of its own, and will ask for the outcome. */
export const Leave = message<
  [xid: string, shareKey: string, veto: string | null, holds: string[] | null],
  null
>(48, 'leave', [is.name, is.name, is.nullable(is.text), is.nullable(names)]);

/** The owner closes a shared transaction to new parts. Gives its other partitions, and the first veto. */
export const Seal = message<[xid: string], [partitions: number[], veto: string | null]>(49, 'seal', [
  is.name,
]);

/** `lock`: needs the holder to end. `queue`: only waits its turn. `any`: one of several ways to an answer. */
export type WaitKind = 'lock' | 'queue' | 'any';

export type WaitEdge = [xid: string, age: number, ticket: number, holder: string, kind: WaitKind];

/** Every pair of a waiter and a holder. Only nodes of minor version 0 ask for this, or are asked. */
export const Waits = message<[], WaitEdge[]>(50, 'waits', []);

/** The waiters for one lock share a list of holders, which each names by its place in `holders`. */
export type WaitsData = [
  waits: [xid: string, age: number, ticket: number, kind: WaitKind, holders: number][],
  holders: (readonly string[])[],
];

/** What these transactions wait for on the partition, what the holders wait for there in turn, and so on. */
export const WaitsOf = message<[xids: string[]], WaitsData>(54, 'waitsOf', [names], { since: 1 });

/** Ends a deadlock at the call with this ticket, provided that it still waits for `holder` in that way. */
export const BreakDeadlock = message<[ticket: number, xid: string, holder: string, kind: WaitKind], null>(
  55,
  'breakDeadlock',
  [is.natural, is.name, is.name, is.among(['lock', 'queue', 'any'])],
  { since: 1 },
);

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

export const Transactions = message<[], TransactionData[]>(51, 'transactions', []);

/**
 * An operator ends a transaction, named by its public id. `abort` is for one that isn't prepared here. The
 * other two are for one that is stranded, and so has no home to contradict them. Gives whether it ended one.
 */
export const Intervene = message<[id: string, action: 'abort' | 'resolve-commit' | 'resolve-abort'], boolean>(
  53,
  'intervene',
  [is.name, is.among(['abort', 'resolve-commit', 'resolve-abort'])],
);

export type CommitPlan = [
  xid: string,
  key: string,
  shareKey: string | null,
  home: Home,
  others: number[],
  holds: string[],
];

/** Asks a transaction manager to run two-phase commit. */
export const Coordinate = message<CommitPlan, Verdict>(52, 'coordinate', [
  is.name,
  is.name,
  is.nullable(is.name),
  home,
  partitions,
  names,
]);

export const TRANSACTION_MESSAGES: readonly Message[] = [
  ...[Enrol, ClaimId, Extend, Undo, Prepare, Commit, Abort, Finish, Confirm, Heard, Inquire, Lookup],
  ...[Release, Held, Register, Enter, Leave, Seal, Waits, Transactions, Coordinate, Intervene],
  ...[WaitsOf, BreakDeadlock],
];
