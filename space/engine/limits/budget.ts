/** The limits that a partition enforces. Every check comes before the change that it guards. */
import { SpaceError } from '../../model/errors.js';
import { type Filter, termsIn } from '../../model/filter.js';
import { type Limits, exceeded } from '../../model/limits.js';
import type { Shape } from '../../model/shape.js';
import type { Entry, Value } from '../../model/values.js';
import { weightOf } from '../../model/weight.js';
import type { Call } from '../state/call.js';
import type { Table } from '../state/table.js';
import type { MemoryAccount } from '../store/store.js';

/** What the process allows. */
export interface Gauge {
  /** The most that the stores may hold. */
  readonly limit: number;
  /** Whether the JavaScript heap has room for about this much more, for results and other work in progress. */
  admits(bytes: number): boolean;
}

/** What a row takes beside its value, and what each of its keys takes in an index beside the key's own value. */
const ROW_BYTES = 48;
const KEY_BYTES = 24;
/** As objects, values take up to this many times their weight. */
const HEAP_FACTOR = 3;
/** A smaller result is never refused for want of heap, so that a full process can still be read and drained. */
const SMALL_RESULT_BYTES = 64 * 1024;
/** The share by which the limit may be passed for the sake of what makes room, and of snapshots. */
const RESERVE = 1 / 8;

/** A connection may know one type under several definitions, each with an id of its own. */
export const IDS_PER_TYPE = 4;

const ADVICE = {
  types: 'use fewer',
  waiters: 'have fewer calls wait at once',
  subscriptions: 'close some',
  transactions: 'end some',
  snapshots: 'end some',
} as const;

export class Budget {
  /** The memory of the tables, and that of the old values which views keep. Only the first can make a write fail. */
  readonly entries: MemoryAccount;
  readonly views: MemoryAccount;

  /** All the partitions of an embedded space share one budget. */
  constructor(
    readonly limits: Limits,
    readonly memory: Gauge | undefined,
  ) {
    const limit = memory?.limit ?? limits.memoryBytes;
    this.entries = { limit, used: 0 };
    this.views = { limit, used: 0 };
  }

  /** Whether even the reserve is used up. */
  get exhausted(): boolean {
    return this.entries.used + this.views.used > (1 + RESERVE) * this.entries.limit;
  }

  /** `count` is how many the partition already has. */
  noRoomFor(kind: keyof typeof ADVICE, count: number): SpaceError | undefined {
    if (count < this.limits[kind]) return undefined;
    return exceeded(kind, this.limits[kind], `One more of the partition's ${kind}`, ADVICE[kind]);
  }

  checkRoomFor(kind: keyof typeof ADVICE, count: number): void {
    const error = this.noRoomFor(kind, count);
    if (error) throw error;
  }

  checkTemplate(filter: Filter): void {
    const { templateTerms } = this.limits;
    if (termsIn(filter, 'values') > templateTerms)
      throw exceeded('templateTerms', templateTerms, 'The template', 'split the call');
  }

  /** Charges a call's transaction for the values that it is about to store. It must be the call's last check. */
  spendOnWrites(call: Call, values: readonly Entry[]): void {
    const { table } = call;
    let bytes = 0;
    for (const value of values) bytes += this.weigh(table.shape, value);
    if (table.rows.rowCount + values.length > table.rows.capacity) {
      throw new SpaceError(
        'LIMIT_EXCEEDED',
        `A partition holds at most ${table.rows.capacity} entries of ${table.shape.name}; use more partitions.`,
      );
    }
    if (values.length > 0) this.checkMemory(call, values.length, bytes);
    this.spend(call, values.length, bytes);
  }

  /** Throws unless there is room to store values. If long work is about to make room, the call waits for that. */
  checkMemory(call: Call, count: number, bytes: number): void {
    if (this.hasRoom(call, count, bytes)) return;
    const [reclaiming] = call.table.shared.reclaiming;
    throw reclaiming?.busy ?? this.full();
  }

  /** A transaction that writes no more than it has taken will make room when it commits, so it may use the reserve. */
  hasRoom({ table, txn }: Call, count: number, bytes: number): boolean {
    const { limit, used } = this.entries;
    const indexes = table.shape.definition.indexes.length;
    const needed = used + bytes + count * ROW_BYTES + indexes * (count * KEY_BYTES + bytes / 2);
    if (needed <= limit) return true;
    return txn !== undefined && txn.changeBytes + bytes <= txn.takenBytes && used <= (1 + RESERVE) * limit;
  }

  full(): SpaceError {
    return exceeded('memoryBytes', this.entries.limit, 'The memory of the entries', 'take or clear some');
  }

  checkRoomForIndexes({ rows, shape }: Table, count: number): void {
    const { limit, used } = this.entries;
    if (count === 0 || rows.size === 0 || used + count * rows.size * KEY_BYTES <= limit) return;
    throw exceeded('memoryBytes', limit, `A new index of ${shape.name}`, 'take or clear entries without it');
  }

  /** Whether the process can hold values of this weight as objects. */
  hasHeapFor(weight: number): boolean {
    return this.memory?.admits(HEAP_FACTOR * weight) ?? true;
  }

  /** Throws unless the process can hold `weight` more for a call that then holds `total` as objects. */
  checkHeap(weight: number, total = weight): void {
    if (total <= SMALL_RESULT_BYTES || this.hasHeapFor(weight)) return;
    throw new SpaceError(
      'LIMIT_EXCEEDED',
      "The call needs more working memory than Node's heap has left; ask for less at once, as with limit or " +
        'iterate, or raise --max-old-space-size.',
    );
  }

  /** Charges it for changes that store no value, and for whatever else it keeps until it ends. */
  spend({ txn }: Call, count: number, bytes = 0): void {
    this.checkChanges(txn, count, bytes);
    if (!txn) return;
    txn.changeCount += count;
    txn.changeBytes += bytes;
  }

  checkChanges(txn: Call['txn'], count: number, bytes: number): void {
    const { transactionEntries, transactionBytes } = this.limits;
    if (count + (txn?.changeCount ?? 0) > transactionEntries) {
      throw exceeded(
        'transactionEntries',
        transactionEntries,
        'The number of changes made at once',
        'split the work',
      );
    }
    if (bytes + (txn?.changeBytes ?? 0) > transactionBytes) {
      throw exceeded(
        'transactionBytes',
        transactionBytes,
        'The size of the changes made at once',
        'split the work',
      );
    }
  }

  /** A result of one entry is always allowed, or an entry that was stored under a higher limit could never be read. */
  checkResultSize(count: number, bytes: number): void {
    const { resultEntries, resultBytes } = this.limits;
    if (count < 2) return;
    if (count > resultEntries)
      throw exceeded(
        'resultEntries',
        resultEntries,
        'The number of entries in the result',
        'use limit or iterate',
      );
    if (bytes > resultBytes)
      throw exceeded('resultBytes', resultBytes, 'The size of the result', 'use limit, select or iterate');
  }

  checkResult(values: readonly (Value | undefined)[]): void {
    if (values.length < 2) return;
    let bytes = 0;
    for (const value of values) this.checkResultSize(values.length, (bytes += weightOf(value)));
  }

  /** Gives the weight of a value that is to be stored, and throws if that can't be. */
  weigh(shape: Shape, value: Entry): number {
    const { entryBytes, entryDepth } = this.limits;
    const size = weightOf(value, entryDepth);
    if (size === Infinity)
      throw exceeded('entryDepth', entryDepth, `The nesting of ${shape.describe(value)}`, 'flatten it');
    if (size > entryBytes)
      throw exceeded('entryBytes', entryBytes, `${shape.describe(value)}, at ${size} bytes,`, 'split it');
    return size;
  }
}
