/** The operations that write the entries that they name, or renew their leases. */
import { SpaceError, show } from '../../model/errors.js';
import { fieldOf } from '../../model/paths.js';
import type { Shape } from '../../model/shape.js';
import { type Entry, type Id, isEntry } from '../../model/values.js';
import {
  Access,
  type Overwrite,
  type RemovedField,
  type Renew,
  type Version,
  type Write,
  type WriteMany,
  WriteMode,
} from '../../protocol/data-messages.js';
import type { BodyOf } from '../../protocol/data-request.js';
import { predicateConflict } from '../isolation/predicates.js';
import { isSerializable, isVisible, visibleExpiry, visibleValue } from '../isolation/visibility.js';
import { type Call, Wait } from '../state/call.js';
import type { Row } from '../state/row.js';
import { keyFor, rowFor, waitForRows } from './by-id.js';
import { type Context, checkOwnership } from './context.js';

/** Sets a row's next value. Without `expiresAt`, an entry that is there keeps its expiry. */
export function put({ locks }: Context, call: Call, row: Row, value: Entry, expiresAt?: number): void {
  const staged = row.lock?.change;
  const replaces = staged !== undefined && row.hasValue && (staged.replaces || !row.hasPending);
  locks.put(call, row, { value, expiresAt: expiresAt ?? visibleExpiry(call, row), replaces, renews: false });
}

/**
 * This is the last check before values are stored. It gives the wait for predicates, or throws if a limit is passed.
 */
export function checkStorable({ budget }: Context, call: Call, values: Entry[]): Wait | undefined {
  return predicateConflict(call, values) ?? void budget.spendOnWrites(call, values);
}

/** A refusal tells a serializable transaction whether the entry exists, so the key is locked to keep that true. */
export function refuseAt({ locks }: Context, call: Call, key: Id, error: SpaceError): SpaceError {
  if (isSerializable(call, Access.shared)) locks.grantToKeep(call.txn!, call.table.findOrAdd(key));
  return error;
}

function locate(context: Context, shape: Shape, entry: Entry): Id {
  const routing = shape.routingOf(entry);
  const key = shape.key(shape.routed ? shape.idOf(entry) : routing, routing);
  checkOwnership(context, routing);
  return key;
}

/** Checks an entry that is to be written, and gives its key. */
export function checkEntry(context: Context, shape: Shape, entry: Entry): Id {
  const key = locate(context, shape, entry);
  shape.checkFields(entry);
  return key;
}

/** Stands for an entry of which only the presence matters. */
const SOME_ENTRY: Entry = {};

/** Gives the entry that a write would replace. It is decoded only if it has a version to check. */
function presentIn(call: Call, row: Row): Entry | undefined {
  if (call.table.shape.definition.version !== null) return visibleValue(call, row, Access.take);
  return isVisible(call, row, Access.take) ? SOME_ENTRY : undefined;
}

function checkPrecondition(
  shape: Shape,
  entry: Entry,
  present: Entry | undefined,
  mode: WriteMode,
): SpaceError | undefined {
  if (mode === WriteMode.absent && present) {
    return new SpaceError(
      'ENTRY_EXISTS',
      `${shape.describe(entry)} already exists; update it, or use another id.`,
    );
  }
  if (mode === WriteMode.present && !present) {
    return new SpaceError('ENTRY_NOT_FOUND', `${shape.describe(entry)} doesn't exist; write it instead.`);
  }
  const { version } = shape.definition;
  if (version === null || !present || fieldOf(entry, version) === present[version]) return undefined;
  return new SpaceError(
    'VERSION_CONFLICT',
    `${shape.describe(entry)} is at ${version} ${show(present[version])}, but the write has ` +
      `${fieldOf(entry, version) === undefined ? 'none' : show(entry[version])}; read it again and redo the change.`,
  );
}

/** Gives the entry with the version that follows that of `present`. */
export function versioned(shape: Shape, entry: Entry, present: Entry | undefined): Entry {
  const { version } = shape.definition;
  if (version === null) return entry;
  const value = shape.shallowCopy(entry);
  value[version] = present ? (present[version] as number) + 1 : 1;
  return value;
}

function versionOf({ definition: { version } }: Shape, entry: Entry): Version {
  return version === null ? null : { field: version, value: entry[version] as number };
}

export function write(
  context: Context,
  call: Call,
  { entry, mode, leaseMs }: BodyOf<typeof Write>,
): Version | Wait {
  const { table } = call;
  const { shape } = table;
  const key = checkEntry(context, shape, entry);
  const row = rowFor(context, call, key, Access.take);
  const locked = row?.lock && waitForRows(call, [row], Access.take);
  if (locked) return locked;
  const present = row && presentIn(call, row);
  const error = checkPrecondition(shape, entry, present, mode);
  if (error) throw refuseAt(context, call, key, error);
  const value = versioned(shape, entry, present);
  const covered = checkStorable(context, call, [value]);
  if (covered) return covered;
  put(
    context,
    call,
    row ?? table.add(key),
    value,
    leaseMs === null ? undefined : context.runtime.wallNow() + leaseMs,
  );
  return versionOf(shape, value);
}

export function writeMany(
  context: Context,
  call: Call,
  { entries, mode, leaseMs }: BodyOf<typeof WriteMany>,
): Version[] | Wait {
  const values = writeAll(context, call, { entries, mode, leaseMs, removed: undefined });
  return values instanceof Wait ? values : values.map((value) => versionOf(call.table.shape, value));
}

export function overwrite(
  context: Context,
  call: Call,
  { entries, mode, leaseMs, removed }: BodyOf<typeof Overwrite>,
): Entry[] | Wait {
  return writeAll(context, call, { entries, mode, leaseMs, removed });
}

interface Batch {
  readonly entries: Entry[];
  readonly mode: WriteMode;
  readonly leaseMs: number | null;
  readonly removed: RemovedField[][] | undefined;
}

/** Gives the entries as they are stored. */
function writeAll(context: Context, call: Call, { entries, mode, leaseMs, removed }: Batch): Entry[] | Wait {
  const { table } = call;
  const { shape } = table;
  const keys = entries.map((entry) => (removed ? locate : checkEntry)(context, shape, entry));
  const rows = keys.map((key) => rowFor(context, call, key, Access.take));
  const locked = waitForRows(call, rows, Access.take);
  if (locked) return locked;

  // An id may come twice, and then the second write follows the first.
  const independent = mode === WriteMode.any && shape.definition.version === null && !removed;
  const written = independent ? undefined : new Map<Id, Entry>();
  const values = entries.map((given, at) => {
    const [key, row] = [keys[at]!, rows[at]];
    const present =
      written?.get(key) ?? (row && (removed ? visibleValue(call, row, Access.take) : presentIn(call, row)));
    const entry = removed ? completed(shape, given, present, removed[at] ?? []) : given;
    const error = checkPrecondition(shape, entry, present, mode);
    if (error) throw refuseAt(context, call, key, error);
    const value = versioned(shape, entry, present);
    written?.set(key, value);
    return value;
  });
  if (removed) context.budget.checkResult(values);
  const covered = checkStorable(context, call, values);
  if (covered) return covered;
  const expiresAt = leaseMs === null ? undefined : context.runtime.wallNow() + leaseMs;
  values.forEach((value, at) => put(context, call, rows[at] ?? table.findOrAdd(keys[at]!), value, expiresAt));
  return values;
}

/** Gives the entry, checked, with the stored values of the fields that the writer's schema has removed. */
function completed(shape: Shape, given: Entry, present: Entry | undefined, removed: RemovedField[]): Entry {
  const entry = { ...given };
  /** The objects that are this entry's alone. The rest may be the request's, which a later run needs unchanged. */
  const copies = new Set([entry]);
  for (const { path, version } of present ? removed : []) {
    if (path.length === 1 && path[0] === shape.definition.version) entry[path[0]] = version;
    else keepField(entry, present!, path, copies);
  }
  shape.checkFields(entry);
  return entry;
}

function keepField(into: Entry, from: Entry, path: readonly string[], copies: Set<Entry>): void {
  for (const [at, field] of path.entries()) {
    const [own, stored] = [fieldOf(into, field), fieldOf(from, field)];
    if (at === path.length - 1 && own === undefined && stored !== undefined) into[field] = stored;
    if (!isEntry(own) || !isEntry(stored)) return;
    copies.add((into = into[field] = copies.has(own) ? own : { ...own }));
    from = stored;
  }
}

export function renew(
  context: Context,
  call: Call,
  { id, routing, leaseMs }: BodyOf<typeof Renew>,
): null | Wait {
  const key = keyFor(context, call, id, routing);
  const row = rowFor(context, call, key, Access.take);
  const locked = waitForRows(call, [row], Access.take);
  if (locked) return locked;
  const present = row && visibleValue(call, row, Access.take);
  if (!present) {
    const message = `${call.table.shape.name} ${show(id)} doesn't exist, or has expired, so its lease can't be renewed.`;
    throw refuseAt(context, call, key, new SpaceError('ENTRY_NOT_FOUND', message));
  }
  // In a transaction, the renewed entry is a second copy until the commit.
  if (call.txn && !row.hasPending && context.budget.exhausted) throw context.budget.full();
  const { replaces = false, renews = true } = row.lock?.change ?? {};
  context.locks.put(call, row, {
    value: present,
    expiresAt: context.runtime.wallNow() + leaseMs,
    replaces,
    renews,
  });
  return null;
}
