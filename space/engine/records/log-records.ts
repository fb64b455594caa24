/**
 * What a partition writes to its log and sends to its backups. A record states how something now is, never how it
 * changed, so applying a run of records again does no harm. That is what lets a snapshot be taken in slices while the
 * partition goes on. Times are on the wall clock.
 *
 * This is a stored format, which docs/durability.md describes: the fields of a record, and their order, can't change.
 */
import { invariant } from '../../model/errors.js';
import type { TypeDefinition } from '../../model/type-definition.js';
import type { Entry, Id } from '../../model/values.js';
import {
  type Fields,
  type Layout,
  type ValueOf,
  fields,
  listOf,
  nullable,
  unchecked,
} from '../../protocol/layout.js';
import { loggedErrorData } from '../../protocol/message.js';
import { home } from '../../protocol/transaction-messages.js';

export const RecordKind = {
  type: 0,
  entry: 1,
  entries: 2,
  gone: 3,
  attempts: 4,
  prepared: 5,
  finished: 6,
  outcome: 7,
  forgotten: 8,
  staged: 9,
  decided: 10,
} as const;

/**
 * Who may still ask for an outcome. For the `owner` it is kept until it has been heard, and for `anyone`, a full hour.
 */
export type KeptFor = 'owner' | 'anyone' | 'nobody';

const [text, number, boolean] = [unchecked<string>(), unchecked<number>(), unchecked<boolean>()];
const [textOrNull, numberOrNull] = [unchecked<string | null>(), unchecked<number | null>()];

/** `routing` is null for a type whose id is also its routing value. */
const ADDRESS = { type: text, id: unchecked<Id>(), routing: unchecked<Id | null>() };
const address = fields(ADDRESS);

export type Address = ValueOf<typeof address>;

const preparedChange = fields({
  address,
  seq: number,
  /** It is null if the entry is taken. */
  value: unchecked<Entry | null>(),
  expiresAt: numberOrNull,
  replaces: boolean,
  /** It is set if a worker has claimed the entry. */
  backoffMs: numberOrNull,
});

export type PreparedChange = ValueOf<typeof preparedChange>;

const record = <const Kind extends number, F extends Fields>(kind: Kind, rest: F) => ({
  kind,
  layout: fields({ kind: unchecked<Kind>(), ...rest }),
});

const RECORDS = [
  record(RecordKind.type, { definition: unchecked<TypeDefinition>() }),
  record(RecordKind.entry, { type: text, seq: number, value: unchecked<Entry>(), expiresAt: numberOrNull }),
  /** A snapshot packs the entries that have no expiry like this. */
  record(RecordKind.entries, { type: text, seqs: unchecked<number[]>(), values: unchecked<Entry[]>() }),
  record(RecordKind.gone, ADDRESS),
  /** How often workers have tried an entry. */
  record(RecordKind.attempts, { address, attempts: number, notBefore: numberOrNull, abandoned: boolean }),
  record(RecordKind.prepared, {
    xid: text,
    key: text,
    shareKey: textOrNull,
    chosenId: textOrNull,
    age: number,
    home,
    changes: listOf(preparedChange),
  }),
  /**
   * A prepared or staged transaction has ended. If it committed, its changes are records of their own, which follow in
   * the same batch, or have come since `decided`.
   */
  record(RecordKind.finished, { xid: text }),
  record(RecordKind.outcome, {
    xid: text,
    claimedId: textOrNull,
    key: text,
    shareKey: textOrNull,
    abortReason: nullable(loggedErrorData),
    partitions: unchecked<readonly number[]>(),
    holds: unchecked<readonly string[]>(),
    keptFor: unchecked<KeptFor>(),
    keptUntil: number,
  }),
  /** An outcome need not be kept any more. */
  record(RecordKind.forgotten, { xid: text }),
  /** Some changes of a transaction that is too large for one batch. They count only once it is prepared or decided. */
  record(RecordKind.staged, { xid: text, changes: listOf(preparedChange) }),
  /** A staged transaction has committed. Whoever is the primary applies its changes, a slice at a time. */
  record(RecordKind.decided, { xid: text }),
] as const;

export type LogRecord = ValueOf<(typeof RECORDS)[number]['layout']>;

export type RecordOf<Name extends keyof typeof RecordKind> = Extract<
  LogRecord,
  { kind: (typeof RecordKind)[Name] }
>;

const LAYOUTS: Layout<LogRecord>[] = [];
for (const { kind, layout } of RECORDS) LAYOUTS[kind] = layout;

export const logRecord: Layout<LogRecord> = {
  pack: (record) => LAYOUTS[record.kind]!.pack(record),
  unpack(packed) {
    const [kind] = packed as [number];
    const layout = LAYOUTS[kind];
    invariant(layout, 'every log record is of a known kind');
    return layout.unpack(packed);
  },
};
