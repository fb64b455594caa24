/** The options of the calls on entries: their types, and the rules that check them when the program runs. */
import { SpaceError } from '../../space/model/errors.js';
import { ReadModifiers, WriteModifiers } from '../../space/model/modifiers.js';
import {
  ARRAY,
  DURATION,
  ID,
  NAME,
  OBJECT,
  SIGNAL,
  TIMEOUT,
  choice,
  rule,
  wholeNumber,
} from '../../space/model/options.js';
import { type Ordering, toSortKey } from '../../space/model/ordering.js';
import type { Path } from '../../space/model/template.js';
import type { Id } from '../../space/model/values.js';
import { Access } from '../../space/protocol/data-messages.js';
import type { CallOptions } from '../calls/call.js';
import type { Scope } from '../calls/scope.js';
import type { AnyType } from '../types/entry-type.js';

export interface WriteOptions extends CallOptions {
  /** The entry expires after this long. Without it, an overwritten entry keeps its expiry. */
  readonly lease?: number;
  readonly modifiers?: WriteModifiers;
}

export interface ReadOptions extends CallOptions {
  readonly modifiers?: ReadModifiers;
}

/** The last argument of a call by id, which must give the routing value if the type has a routing field. */
export type ById<Routed extends boolean, O> = Routed extends true
  ? [options: O & { readonly routing: Id }]
  : [options?: O & { readonly routing?: Id }];

export type OrderBy<T> = { readonly [P in Path<T>]?: 'asc' | 'desc' };

export interface TakeMultipleOptions<T> extends CallOptions {
  readonly limit?: number;
  readonly orderBy?: OrderBy<T>;
}

export interface ReadMultipleOptions<T> extends TakeMultipleOptions<T>, ReadOptions {
  /** Only the entries that the transaction with this id has locked, or with null, those that none has. */
  readonly lockedBy?: string | null;
}

export interface IterateOptions extends ReadOptions {
  /** How many entries are fetched at a time; 1,000 by default. */
  readonly batch?: number;
}

export interface ChangeOptions extends CallOptions {
  /** How many entries must match. Otherwise the call fails with `PRECONDITION_FAILED`, and changes nothing. */
  readonly expect?: number;
}

const CALL = { timeout: TIMEOUT, signal: SIGNAL };
const READ = { ...CALL, modifiers: choice(...Object.values(ReadModifiers)) };
const MULTIPLE = { limit: wholeNumber(0), orderBy: OBJECT };
const FIELD = rule('the name of a field', (value) => typeof value === 'string');

export const EXPECT = wholeNumber(0, Number.MAX_SAFE_INTEGER);

export const RULES = {
  call: CALL,
  write: { ...CALL, lease: DURATION, modifiers: choice(...Object.values(WriteModifiers)) },
  update: { ...CALL, lease: DURATION },
  read: READ,
  readById: { ...READ, routing: ID },
  byId: { ...CALL, routing: ID },
  takeMultiple: { ...CALL, ...MULTIPLE },
  readMultiple: {
    ...READ,
    ...MULTIPLE,
    select: ARRAY,
    lockedBy: rule("a transaction's id or null", (id) => id === null || NAME.accepts(id)),
  },
  iterate: { ...READ, batch: wholeNumber(1, Number.MAX_SAFE_INTEGER), select: ARRAY },
  change: { ...CALL, expect: EXPECT },
  aggregate: { ...READ, groupBy: FIELD, sum: FIELD, min: FIELD, max: FIELD, avg: FIELD },
};

const ACCESS: Record<ReadModifiers, Access> = {
  DIRTY_READ: Access.dirty,
  READ_COMMITTED: Access.committed,
  REPEATABLE_READ: Access.shared,
  EXCLUSIVE_READ_LOCK: Access.exclusive,
};

/** How a read of single entries sees and locks them. Outside a transaction it waits for their writers. */
export function accessToRead(scope: Scope, type: AnyType, { modifiers }: ReadOptions): Access {
  if (modifiers !== undefined) return accessOf(scope, modifiers);
  if (scope.isolation === 'READ_COMMITTED' || scope.isSnapshot) return Access.committed;
  return scope.readsExclusively(type) ? Access.exclusive : Access.shared;
}

/** How a read of all matches sees and locks them. Outside a transaction it reads what is committed. */
export function accessToQuery(scope: Scope, { modifiers }: ReadOptions): Access {
  if (modifiers !== undefined) return accessOf(scope, modifiers);
  return scope.isolation === undefined || scope.isolation === 'READ_COMMITTED'
    ? Access.committed
    : Access.shared;
}

export function orderingOf({ orderBy }: TakeMultipleOptions<unknown>): Ordering | null {
  const ordering = Object.entries(orderBy ?? {}).map(([path, direction]) => toSortKey(path, direction));
  return ordering.length > 0 ? ordering : null;
}

/** The error for an option about locks that is given to a snapshot's view. */
export function notForSnapshots(option: string): SpaceError {
  return new SpaceError(
    'INVALID_ARGUMENT',
    `A snapshot shows what was committed and knows nothing of locks, so leave out { ${option} }.`,
  );
}

function accessOf({ isolation, isSnapshot }: Scope, modifiers: ReadModifiers): Access {
  if (isSnapshot) throw notForSnapshots('modifiers');
  if (modifiers === 'EXCLUSIVE_READ_LOCK' && isolation === undefined) {
    throw new SpaceError(
      'INVALID_ARGUMENT',
      'EXCLUSIVE_READ_LOCK needs a transaction to hold the lock; use it on a tx.',
    );
  }
  return ACCESS[modifiers];
}
