/** The requests that read and change entries. */
import { copyAggregateSpec } from '../model/aggregation.js';
import type { Entry } from '../model/values.js';
import * as is from './checks.js';
import { type BodyOf, type DataMessage, type Statement, bodyAs, dataMessage } from './data-request.js';
import { type Layout, type ValueOf, fields, listOf, nullable, unchecked } from './layout.js';
import { edits, filter, ordering, subtotal } from './query-layouts.js';

/**
 * How a request reads: as one of the four ReadModifiers, or in order to take. The numbers are sent, and they are also
 * compared: from `shared` up a request locks, and from `exclusive` up it locks exclusively.
 */
export const Access = { dirty: 0, committed: 1, shared: 2, exclusive: 3, take: 4 } as const;
export type Access = (typeof Access)[keyof typeof Access];

/** Whether a write needs the entry to be absent, or present. */
export const WriteMode = { any: 0, absent: 1, present: 2 } as const;
export type WriteMode = (typeof WriteMode)[keyof typeof WriteMode];

export const FindFlag = {
  /** Wait for a match to appear, and not only for locks. */
  wait: 1,
  /** Wait for locked matches and pending inserts, so that an empty answer is certain. */
  ifExists: 2,
  /** Lock and take nothing, but say what would be found. Entries are cut down to their ordering fields. */
  peek: 4,
  /** Pass over entries that are backing off. */
  worker: 8,
  /** The same call has gone to other partitions, any of which may answer it. */
  scattered: 16,
} as const;

const access = is.among(Object.values(Access));
const select = is.nullable(is.listOf(is.path));
const expect = is.nullable(is.natural);
const entries = unchecked<Entry[]>();

/** `routing` is null for a type whose id is also its routing value. */
const BY_ID = { id: is.id, routing: is.nullable(is.id) };

/** With a null lease, an entry that is overwritten keeps its expiry. */
const WRITE_OPTIONS = { mode: is.among(Object.values(WriteMode)), leaseMs: is.nullable(is.duration) };

/** The result names the version field, because the writer's own definition of the type may leave it out. */
const version = nullable(fields({ field: unchecked<string>(), value: unchecked<number>() }));

/** The version that an entry was stored with, or null if its type has none. */
export type Version = ValueOf<typeof version>;

export const Write = dataMessage({
  code: 1,
  name: 'write',
  changes: true,
  args: { entry: is.entry, ...WRITE_OPTIONS },
  result: version,
});

export const WriteMany = dataMessage({
  code: 2,
  name: 'writeMany',
  changes: true,
  args: { entries: is.listOf(is.entry), ...WRITE_OPTIONS },
  result: listOf(version),
});

const removedField = fields({
  path: is.listOf(is.fieldName),
  /** The writer may not know which field is the version, so it sends any whole number that could be that. */
  version: is.nullable(is.natural),
});

/** A field that the writer's schema has removed from an entry. */
export type RemovedField = ValueOf<typeof removedField>;

/**
 * This is `WriteMany` for entries from which a schema has removed fields. Each such field keeps the value that the
 * overwritten entry has, if any. It gives the entries as they were stored.
 */
export const Overwrite = dataMessage({
  code: 19,
  name: 'overwrite',
  changes: true,
  since: 1,
  args: { entries: is.listOf(is.entry), ...WRITE_OPTIONS, removed: listOf(listOf(removedField)) },
  result: entries,
});

export const Get = dataMessage({
  code: 3,
  name: 'get',
  changes: 'byAccess',
  args: { ...BY_ID, access },
  result: unchecked<Entry | null>(),
});

export const GetMany = dataMessage({
  code: 4,
  name: 'getMany',
  changes: 'byAccess',
  args: { ids: is.listOf(is.id), routing: BY_ID.routing, access },
  result: unchecked<(Entry | null)[]>(),
});

/** Gives up to `limit` available matches. It serves `read`, `take`, their IfExists forms and `takeMultiple`. */
export const Find = dataMessage({
  code: 5,
  name: 'find',
  changes: 'byAccess',
  args: { filter, access, flags: is.natural, limit: is.limit, ordering },
  result: entries,
});

export type FindQuery = Readonly<BodyOf<typeof Find>>;

/** Gives all matches, or the first `limit`. It serves `readMultiple`. */
export const List = dataMessage({
  code: 6,
  name: 'list',
  changes: false,
  args: {
    filter,
    access,
    limit: is.limit,
    ordering,
    select,
    /** If this is given, only the entries that the transaction has locked match, or with a null id, unlocked ones. */
    lockedBy: nullable(fields({ id: is.nullable(is.name) })),
  },
  result: entries,
});

/** `after` is the last position in the table's order that has been passed, and `until` the last one at the start. */
const cursor = nullable(fields({ after: is.natural, until: is.natural }));

export type Cursor = NonNullable<ValueOf<typeof cursor>>;

/** Gives the next batch of an iteration. */
export const Page = dataMessage({
  code: 7,
  name: 'page',
  changes: false,
  args: { filter, access, limit: is.limit, select, cursor },
  result: fields({ entries, next: cursor }),
});

export const Count = dataMessage({
  code: 8,
  name: 'count',
  changes: false,
  args: { filter, access },
  result: unchecked<number>(),
});

export const Aggregate = dataMessage({
  code: 9,
  name: 'aggregate',
  changes: false,
  args: { filter, access, spec: (value: unknown) => copyAggregateSpec(is.object(value)) },
  result: listOf(subtotal),
});

export const Clear = dataMessage({
  code: 10,
  name: 'clear',
  changes: true,
  args: { filter, expect },
  result: unchecked<number>(),
});

export const Change = dataMessage({
  code: 11,
  name: 'change',
  changes: true,
  args: { filter, edits, expect },
  result: unchecked<number>(),
});

export const Renew = dataMessage({
  code: 12,
  name: 'renew',
  changes: true,
  args: { ...BY_ID, leaseMs: is.duration },
});

export const Explain = dataMessage({
  code: 13,
  name: 'explain',
  changes: false,
  args: { filter, limit: is.limit, ordering },
  result: unchecked<{ index: string[] | null; sorts: boolean; candidates: number }>(),
});

const retryPolicy = fields({
  backoffMs: is.timeout,
  maxAttempts: is.limit,
  /** After its last attempt the entry is set aside. Otherwise it is offered again at once, for the worker to move. */
  setAside: is.boolean,
});

export type RetryPolicy = ValueOf<typeof retryPolicy>;

/** A worker's take. It counts an attempt, and makes the entry back off if the transaction aborts. */
export const Claim = dataMessage({
  code: 14,
  name: 'claim',
  changes: true,
  args: { filter, policy: retryPolicy },
  result: nullable(fields({ entry: unchecked<Entry>(), attempt: unchecked<number>() })),
});

/** A committed read by id that also says how long the entry has left. Near caches use it. */
export const Fetch = dataMessage({
  code: 15,
  name: 'fetch',
  changes: false,
  args: BY_ID,
  result: nullable(fields({ entry: unchecked<Entry>(), ttlMs: unchecked<number>() })),
});

/** An entry as a backup file keeps it. `expiresAt` is a time since the epoch, or Infinity. */
export interface SavedEntry {
  readonly entry: Entry;
  readonly expiresAt: number;
}

/** Gives a page of all the committed entries, oldest first. It locks nothing. */
export const Dump = dataMessage({
  code: 17,
  name: 'dump',
  changes: false,
  args: { limit: is.limit, cursor },
  result: fields({
    saved: listOf<SavedEntry>(fields({ entry: unchecked<Entry>(), expiresAt: unchecked<number>() })),
    next: cursor,
  }),
});

/** Writes entries that must be new, in order, with the versions and expiry times that they come with. */
export const Load = dataMessage({
  code: 18,
  name: 'load',
  changes: true,
  args: { saved: listOf<SavedEntry>(fields({ entry: is.entry, expiresAt: is.duration })) },
});

export interface AtomicStep extends Statement {
  readonly typeId: number;
  /** How many entries a `Get` or a `Find` must give. */
  readonly expect: number | null;
}

const STEP_KINDS: readonly DataMessage[] = [Write, WriteMany, Overwrite, Get, Find, Clear, Change];

/** A step travels as a whole request, whose own transaction and timeout are ignored. */
const step: Layout<AtomicStep> = {
  pack: ({ kind, typeId, body, expect }) => [
    kind.code,
    kind.args.pack({ typeId, tx: null, timeoutMs: 0, body }),
    expect,
  ],
  unpack(packed) {
    const [code, args, expected] = is.array(packed);
    const kind = STEP_KINDS.find((candidate) => candidate.code === code);
    if (!kind) throw is.malformed('the code of a step', code);
    const { typeId, body } = kind.args.unpack(args);
    return { kind, typeId, body, expect: expect(expected) };
  },
};

/** A whole transaction, sent under the type of its first step. Each result is packed as its step's would be. */
export const Atomic = dataMessage({
  code: 16,
  name: 'atomic',
  changes: true,
  args: { steps: listOf(step) },
  result: unchecked<unknown[]>(),
});

export const DATA_MESSAGES: readonly DataMessage[] = [
  ...STEP_KINDS,
  ...[GetMany, List, Page, Count, Aggregate, Renew, Explain, Claim, Fetch, Atomic, Dump, Load],
];

const findFlagsOf = (statement: Statement): number => bodyAs(Find, statement)?.flags ?? 0;

export const isPeek = (statement: Statement): boolean => (findFlagsOf(statement) & FindFlag.peek) !== 0;

export const waitsForMatch = (statement: Statement): boolean =>
  (findFlagsOf(statement) & FindFlag.wait) !== 0;

/** How the statement reads, if it is of a kind that says so. */
export const accessOf = ({ body }: Statement): Access | undefined => (body as { access?: Access }).access;

/** Whether the statement can change entries. */
export function mayChange(statement: Statement): boolean {
  const { changes } = statement.kind;
  return changes === 'byAccess' ? accessOf(statement) === Access.take && !isPeek(statement) : changes;
}

const VIEW_KINDS: readonly DataMessage[] = [Get, GetMany, Find, List, Page, Count, Aggregate, Dump];

/** Whether a view can serve the statement. */
export function readsView(statement: Statement): boolean {
  return (
    VIEW_KINDS.includes(statement.kind) && (accessOf(statement) ?? Access.committed) === Access.committed
  );
}
