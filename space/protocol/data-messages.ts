/** The requests that read and change entries. All begin with the same three arguments. */
import { type AggregateSpec, type Subtotal, copyAggregateSpec } from '../model/aggregation.js';
import { type Edit, copyEdits } from '../model/changes.js';
import { type Filter, copyFilter } from '../model/filter.js';
import { type Ordering, copyOrdering } from '../model/ordering.js';
import type { Entry, Id } from '../model/values.js';
import * as is from './checks.js';
import { type Message, message } from './message.js';

/** How a call reads: the four ReadModifiers, or in order to take. From `shared` up, it locks. */
export const Access = { dirty: 0, committed: 1, shared: 2, exclusive: 3, take: 4 } as const;
export type Access = (typeof Access)[keyof typeof Access];

export const WriteMode = { any: 0, absent: 1, present: 2 } as const;
export type WriteMode = (typeof WriteMode)[keyof typeof WriteMode];

export const TxFlag = {
  /** The transaction may be new to this partition. Without it, an unknown transaction is refused. */
  first: 1,
  /** The partition joins the transaction only if this call gives an entry. */
  tentative: 2,
  /** The call is one part of a call across partitions, so `Undo` may follow. */
  undoable: 4,
  serializable: 8,
  /** These two mean nothing to a partition, which passes them on to whoever resumes the transaction. */
  readCommitted: 16,
  local: 32,
  /** A call of the transaction's has succeeded on another partition, where others may be waiting for it. */
  distributed: 64,
  /** The client began the transaction for a single call that spans partitions, and its caller never sees it. */
  singleCall: 128,
  /** With `undoable`: it is its call's first request to this partition, so no change that it finds is the call's own. */
  firstOfCall: 256,
} as const;

export const FindFlag = {
  /** Wait for a match to appear, and not only for locks. */
  wait: 1,
  /** Wait for locked matches and pending inserts, so that "none" is certain. */
  ifExists: 2,
  /** Lock and take nothing: say what would be found. Entries are cut down to their ordering fields. */
  peek: 4,
  /** Pass over entries that are backing off. */
  worker: 8,
  /** The same call has gone to other partitions, any of which may answer it. */
  scattered: 16,
} as const;

/** `xid` is the attempt's internal id. `age` is when its first attempt began. `shareKey` follows an export. */
export type TxHeader = [
  xid: string,
  flags: number,
  age: number,
  leaseMs: number,
  chosenId: string | null,
  shareKey: string | null,
];

/** No transaction, one that the partition has joined, or the long form. */
export type TxRef = null | string | TxHeader;

/** `type` is the handle that `Define` gave the type on this connection. */
export type Head = [type: number, tx: TxRef, timeoutMs: number];

export type DataMessage<A extends unknown[] = unknown[], R = unknown> = Message<[...Head, ...A], R>;

export const txHeader = is.tuple<TxHeader>([
  is.name,
  is.natural,
  is.timeout,
  is.duration,
  is.nullable(is.name),
  is.nullable(is.name),
]);

const txRef: is.Check<TxRef> = (value) =>
  value === null || typeof value === 'string' ? value : txHeader(value);
const access = is.among(Object.values(Access));
const writeMode = is.among(Object.values(WriteMode));
const lease = is.nullable(is.duration);
const paths = is.nullable(is.listOf(is.path));
const ordering = is.nullable((value) => copyOrdering(is.array(value)));
export const filter: is.Check<Filter> = (value) => copyFilter(value);

function data<A extends unknown[], R>(
  code: number,
  name: string,
  checks: is.Checks<A>,
  options?: { since: number },
): DataMessage<A, R> {
  const all = [is.natural, txRef, is.timeout, ...checks];
  return message<[...Head, ...A], R>(code, name, all as unknown as is.Checks<[...Head, ...A]>, options);
}

/** The field is named because the writer's own definition of the type may leave it out. */
export type Version = [field: string, version: number] | null;

/** A null lease keeps the expiry. */
export const Write = data<[entry: Entry, mode: WriteMode, leaseMs: number | null], Version>(1, 'write', [
  is.entry,
  writeMode,
  lease,
]);

export const WriteMany = data<[entries: Entry[], mode: WriteMode, leaseMs: number | null], Version[]>(
  2,
  'writeMany',
  [is.listOf(is.entry), writeMode, lease],
);

/**
 * A field that the writer's schema has removed, as the steps of its path. The writer's definition of the type
 * may not say which field is the version, so a top-level whole number comes along in case this is it.
 */
export type Removed = [path: string[], version: number | null];

/**
 * `WriteMany` for entries from which a schema has removed fields. Each such field keeps the value that the
 * overwritten entry has, if any. Gives the entries as they were stored.
 */
export const Overwrite = data<
  [entries: Entry[], mode: WriteMode, leaseMs: number | null, removed: Removed[][]],
  Entry[]
>(
  19,
  'overwrite',
  [
    is.listOf(is.entry),
    writeMode,
    lease,
    is.listOf(is.listOf(is.tuple<Removed>([is.listOf(is.fieldName), is.nullable(is.natural)]))),
  ],
  { since: 1 },
);

/** In by-id messages `routing` is null where the id routes. */
export const Get = data<[id: Id, routing: Id | null, access: Access], Entry | null>(3, 'get', [
  is.id,
  is.nullable(is.id),
  access,
]);

export const GetMany = data<[ids: Id[], routing: Id | null, access: Access], (Entry | null)[]>(4, 'getMany', [
  is.listOf(is.id),
  is.nullable(is.id),
  access,
]);

/** Up to `limit` available matches: `read`, `take`, their IfExists forms and `takeMultiple`. */
export const Find = data<
  [filter: Filter, access: Access, flags: number, limit: number, ordering: Ordering | null],
  Entry[]
>(5, 'find', [filter, access, is.natural, is.limit, ordering]);

/** `lockedBy` is null for any entry, and holds a transaction's id or null to choose by lock. */
export const List = data<
  [
    filter: Filter,
    access: Access,
    limit: number,
    ordering: Ordering | null,
    select: string[] | null,
    lockedBy: [string | null] | null,
  ],
  Entry[]
>(6, 'list', [
  filter,
  access,
  is.limit,
  ordering,
  paths,
  is.nullable(is.tuple<[string | null]>([is.nullable(is.name)])),
]);

/** Positions in a table's order: the last one passed, and the last one there was when the walk began. */
export type Cursor = [after: number, until: number];

export const Page = data<
  [filter: Filter, access: Access, limit: number, select: string[] | null, cursor: Cursor | null],
  [entries: Entry[], next: Cursor | null]
>(7, 'page', [filter, access, is.limit, paths, is.nullable(is.tuple<Cursor>([is.natural, is.natural]))]);

export const Count = data<[filter: Filter, access: Access], number>(8, 'count', [filter, access]);

export const Aggregate = data<[filter: Filter, access: Access, spec: AggregateSpec], Subtotal[]>(
  9,
  'aggregate',
  [filter, access, (value) => copyAggregateSpec(is.object(value))],
);

export const Clear = data<[filter: Filter, expect: number | null], number>(10, 'clear', [
  filter,
  is.nullable(is.natural),
]);

export const Change = data<[filter: Filter, edits: Edit[], expect: number | null], number>(11, 'change', [
  filter,
  copyEdits,
  is.nullable(is.natural),
]);

export const Renew = data<[id: Id, routing: Id | null, leaseMs: number], null>(12, 'renew', [
  is.id,
  is.nullable(is.id),
  is.duration,
]);

export interface PlanData {
  index: string[] | null;
  sorts: boolean;
  candidates: number;
}

export const Explain = data<[filter: Filter, limit: number, ordering: Ordering | null], PlanData>(
  13,
  'explain',
  [filter, is.limit, ordering],
);

/** After its last attempt an entry is offered again at once, to be moved, or with `park` set aside. */
export type RetryPolicy = [backoffMs: number, maxAttempts: number, park: boolean];

/** A worker's take. It counts an attempt, and makes the entry back off if the transaction aborts. */
export const Claim = data<[filter: Filter, policy: RetryPolicy], [entry: Entry, attempt: number] | null>(
  14,
  'claim',
  [filter, is.tuple<RetryPolicy>([is.timeout, is.limit, is.boolean])],
);

/** A committed read by id that also says how long the entry has left. */
export const Fetch = data<[id: Id, routing: Id | null], [entry: Entry, ttlMs: number] | null>(15, 'fetch', [
  is.id,
  is.nullable(is.id),
]);

/** An entry as a backup keeps it. `expiresAt` is a time since the epoch, or Infinity. */
export type Saved = [entry: Entry, expiresAt: number];

/** A page of all the committed entries, oldest first. It locks nothing. */
export const Dump = data<[limit: number, cursor: Cursor | null], [saved: Saved[], next: Cursor | null]>(
  17,
  'dump',
  [is.limit, is.nullable(is.tuple<Cursor>([is.natural, is.natural]))],
);

/** Writes entries that must be new, in order, with the versions and expiry times that they come with. */
export const Load = data<[saved: Saved[]], null>(18, 'load', [
  is.listOf(is.tuple<Saved>([is.entry, is.duration])),
]);

/** A step's own `tx` and `timeoutMs` are ignored. `expect` is how many entries a `Get` or `Find` must give. */
export type Step = [code: number, args: [...Head, ...unknown[]], expect: number | null];

const STEPS: readonly Message[] = [Write, WriteMany, Overwrite, Get, Find, Clear, Change];

function step(value: unknown): Step {
  const [code, args, expect] = is.array(value);
  const kind = STEPS.find((candidate) => candidate.code === code);
  if (!kind) throw is.malformed('the code of a step', code);
  return [kind.code, kind.check(args) as Step[1], is.nullable(is.natural)(expect)];
}

/** A whole transaction. Its `type` is that of the first step. */
export const Atomic = data<[steps: Step[]], unknown[]>(16, 'atomic', [is.listOf(step)]);

export const DATA_MESSAGES: readonly Message[] = [
  ...STEPS,
  ...[GetMany, List, Page, Count, Aggregate, Renew, Explain, Claim, Fetch, Atomic, Dump, Load],
];

export function isPeek(kind: Message, args: readonly unknown[]): boolean {
  return kind === Find && ((args[5] as number) & FindFlag.peek) !== 0;
}

export function waitsForMatch(kind: Message, args: readonly unknown[]): boolean {
  return kind === Find && ((args[5] as number) & FindFlag.wait) !== 0;
}

const CHANGES = new Set<Message>([Write, WriteMany, Overwrite, Clear, Change, Renew, Claim, Atomic, Load]);

/** Whether a request can change entries. */
export function mayChange(kind: Message, args: readonly unknown[]): boolean {
  if (kind === Get || kind === GetMany) return args[5] === Access.take;
  if (kind === Find) return args[4] === Access.take && !isPeek(kind, args);
  return CHANGES.has(kind);
}
