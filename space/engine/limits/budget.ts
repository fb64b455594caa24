/** The limits that a partition enforces. Every check comes before the change that it guards. */
import { SpaceError } from '../../model/errors.js';
import { type Filter, isTerm } from '../../model/filter.js';
import { type Limits, exceeded } from '../../model/limits.js';
import type { Shape } from '../../model/shape.js';
import type { Entry, Value } from '../../model/values.js';
import { weightOf } from '../../model/weight.js';
import type { Call } from '../state/call.js';

export interface Gauge {
  readonly limit: number;
  /** Whether the process has room for about this much more. */
  admits(bytes: number): boolean;
}

/** What a row takes beside its value. */
const ROW_BYTES = 128;

/** A connection may know one type under several definitions, each with an id of its own. */
export const IDS_PER_TYPE = 4;

const ADVICE = {
  types: 'use fewer',
  waiters: 'have fewer calls wait at once',
  subscriptions: 'close some',
  transactions: 'end some',
} as const;

export class Budget {
  constructor(
    readonly limits: Limits,
    readonly memory: Gauge | undefined,
  ) {}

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
    if (termsIn(filter) > templateTerms)
      throw exceeded('templateTerms', templateTerms, 'The template', 'split the call');
  }

  /** Charges a call's transaction for the values that it is about to store. It must be the call's last check. */
  spendOnWrites(call: Call, values: readonly Entry[]): void {
    const { table } = call;
    const bytes =
      values.length === 1 ? this.#weigh(table.shape, values[0]!) : this.#weighAll(table.shape, values);
    if (table.rows.rowCount + values.length > table.rows.capacity) {
      throw new SpaceError(
        'LIMIT_EXCEEDED',
        `A partition holds at most ${table.rows.capacity} entries of ${table.shape.name}; use more partitions.`,
      );
    }
    if (values.length > 0 && this.memory?.admits(bytes + values.length * ROW_BYTES) === false) {
      throw exceeded('memoryBytes', this.memory.limit, "The process's memory", 'take or clear entries');
    }
    this.spend(call, values.length, bytes);
  }

  /** Charges it for changes that store no value, and for whatever else it keeps until it ends. */
  spend({ txn }: Call, count: number, bytes = 0): void {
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
    if (!txn) return;
    txn.changeCount += count;
    txn.changeBytes += bytes;
  }

  checkResultCount(count: number): void {
    const { resultEntries } = this.limits;
    if (count > resultEntries)
      throw exceeded('resultEntries', resultEntries, `A result of ${count} entries`, 'use limit or iterate');
  }

  /** A result of one entry is always allowed, or an entry that was stored under a higher limit could never be read. */
  checkResult(values: readonly (Value | undefined)[]): void {
    if (values.length < 2) return;
    const { resultBytes } = this.limits;
    this.checkResultCount(values.length);
    let bytes = 0;
    for (const value of values) {
      if ((bytes += weightOf(value)) > resultBytes)
        throw exceeded('resultBytes', resultBytes, 'The size of the result', 'use limit, select or iterate');
    }
  }

  #weighAll(shape: Shape, values: readonly Entry[]): number {
    return values.reduce((sum, value) => sum + this.#weigh(shape, value), 0);
  }

  #weigh(shape: Shape, value: Entry): number {
    const { entryBytes, entryDepth } = this.limits;
    const size = weightOf(value, entryDepth);
    if (size === Infinity)
      throw exceeded('entryDepth', entryDepth, `The nesting of ${shape.describe(value)}`, 'flatten it');
    if (size > entryBytes)
      throw exceeded('entryBytes', entryBytes, `${shape.describe(value)}, at ${size} bytes,`, 'split it');
    return size;
  }
}

function termsIn(filter: Filter): number {
  if (isTerm(filter)) return filter.operator === 'oneOf' ? Math.max(1, filter.operand.length) : 1;
  let count = filter.parts.length === 0 ? 1 : 0;
  for (const part of filter.parts) count += termsIn(part);
  return count;
}
