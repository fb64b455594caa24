import type { Entry } from '../../model/values.js';
import { type LogRecord, RecordKind } from '../records/log-records.js';
import type { Table } from '../state/table.js';
import { attemptsRecord, entryRecord } from '../tables/row-records.js';
import type { Tables } from '../tables/tables.js';
import { type KeptOutcome, type Outcomes, outcomeRecord } from '../transactions/outcomes.js';
import { preparedRecord } from '../transactions/prepared-record.js';
import type { Transactions } from '../transactions/transactions.js';

/**
 * An engine's state, read a slice at a time while the engine goes on. Each slice is true when it is read. Together with
 * all the records that are made after it was begun, they make an exact copy.
 */
export class SnapshotReader {
  #head: LogRecord[] | undefined;
  readonly #tables: { table: Table; after: number; until: number }[];
  readonly #outcomes: Outcomes;
  /** These are the outcomes that were kept at its start. Later ones come with the log records that follow. */
  readonly #unread: KeptOutcome[];

  constructor({ byName }: Tables, transactions: Transactions, outcomes: Outcomes) {
    const tables = [...byName.values()];
    this.#tables = tables.map((table) => ({ table, after: 0, until: table.rows.lastSeq }));
    this.#outcomes = outcomes;
    this.#unread = outcomes.all().reverse();
    // The prepared transactions must all be read at one moment, or two of them could seem to hold the same lock.
    this.#head = [
      ...tables.map(({ shape }): LogRecord => ({ kind: RecordKind.type, definition: shape.definition })),
      ...[...transactions.subordinates].filter(({ state }) => state === 'prepared').map(preparedRecord),
    ];
  }

  /** Gives the records for about `count` entries or outcomes, or undefined at the end. */
  next(count: number): LogRecord[] | undefined {
    const head = this.#head;
    this.#head = undefined;
    return head ?? (this.#tables.length > 0 ? this.#nextRows(count) : this.#nextOutcomes(count));
  }

  #nextRows(count: number): LogRecord[] {
    const cursor = this.#tables[0]!;
    const seqs: number[] = [];
    const values: Entry[] = [];
    const records: LogRecord[] = [{ kind: RecordKind.entries, type: cursor.table.shape.name, seqs, values }];
    let left = count;
    cursor.table.rows.scan((row) => {
      if (row.seq > cursor.until) return true;
      cursor.after = row.seq;
      if (row.value && row.expiresAt !== Infinity) records.push(entryRecord(row));
      else if (row.value) values[seqs.push(row.seq) - 1] = row.value;
      if (row.value && row.retry) records.push(attemptsRecord(row));
      return --left === 0;
    }, cursor.after);
    if (left > 0) this.#tables.shift();
    return records;
  }

  #nextOutcomes(count: number): LogRecord[] | undefined {
    if (this.#unread.length === 0) return undefined;
    const kept = (outcome: KeptOutcome): boolean =>
      outcome.recorded && this.#outcomes.get(outcome.xid) === outcome;
    return this.#unread.splice(-count).reverse().filter(kept).map(outcomeRecord);
  }
}
