import type { Entry } from '../../model/values.js';
import { type LogRecord, type PreparedChange, RecordKind } from '../records/log-records.js';
import type { Table } from '../state/table.js';
import type { Txn } from '../state/txn.js';
import { NO_ROW, Side } from '../store/store.js';
import { attemptsRecord } from '../tables/row-records.js';
import type { Tables } from '../tables/tables.js';
import { type KeptOutcome, type Outcomes, outcomeRecord } from '../transactions/outcomes.js';
import { addChange, preparedRecord } from '../transactions/prepared-record.js';
import type { Transactions } from '../transactions/transactions.js';

/**
 * An engine's state, read a slice at a time while the engine goes on. Each slice is true when it is read. Together with
 * all the records that are made after it was begun, they make an exact copy.
 */
export class SnapshotReader {
  #head: LogRecord[] | undefined;
  readonly #tables: { table: Table; after: number; until: number }[];
  readonly #all: Tables;
  readonly #staged: ReadonlyMap<string, Txn>;
  readonly #outcomes: Outcomes;
  /** These are the outcomes that were kept at its start. Later ones come with the log records that follow. */
  readonly #unread: KeptOutcome[];

  constructor(all: Tables, transactions: Transactions, outcomes: Outcomes) {
    const tables = [...all.byName.values()];
    this.#all = all;
    this.#staged = transactions.endings.staged;
    this.#tables = tables.map((table) => ({ table, after: 0, until: table.rows.lastSeq }));
    this.#outcomes = outcomes;
    this.#unread = outcomes.all().reverse();
    // The prepared transactions must all be read at one moment, or two of them could seem to hold the same lock.
    this.#head = [
      ...tables.map(({ shape }): LogRecord => ({ kind: RecordKind.type, definition: shape.definition })),
      ...[...transactions.subordinates].filter(({ state }) => state === 'prepared').map(preparedRecord),
      ...[...this.#staged.values()].flatMap(({ xid, state }): LogRecord | [] =>
        state === 'committed' ? { kind: RecordKind.decided, xid } : [],
      ),
    ];
    all.shared.objects.sweep();
  }

  /** Gives the records for about `count` entries or outcomes, or undefined at the end. */
  next(count: number): LogRecord[] | undefined {
    if (this.#all.closed) throw new Error('the partition has stopped');
    const head = this.#head;
    this.#head = undefined;
    return head ?? (this.#tables.length > 0 ? this.#nextRows(count) : this.#nextOutcomes(count));
  }

  #nextRows(count: number): LogRecord[] {
    const cursor = this.#tables[0]!;
    const { table } = cursor;
    const { rows, shape } = table;
    const seqs: number[] = [];
    const values: Entry[] = [];
    const records: LogRecord[] = [{ kind: RecordKind.entries, type: shape.name, seqs, values }];
    const staged = new Map<string, PreparedChange[]>();
    const ids = rows.scan(cursor.after);
    for (let left = count; left > 0; left--) {
      const id = ids.next();
      if (id === NO_ROW || rows.seqOf(id) > cursor.until) {
        this.#tables.shift();
        break;
      }
      const seq = (cursor.after = rows.seqOf(id));
      const [value, expiresAt] = [rows.read(id, Side.committed), rows.expiryOf(id, Side.committed)];
      if (value && expiresAt !== Infinity)
        records.push({ kind: RecordKind.entry, type: shape.name, seq, value, expiresAt });
      else if (value) values[seqs.push(seq) - 1] = value;
      const row = rows.tagOf(id) === 0 ? undefined : table.row(id);
      if (value && row?.retry) records.push(attemptsRecord(row));
      const owner = row?.lock?.owner;
      if (!owner || !row.lock!.change || this.#staged.get(owner.xid) !== owner) continue;
      if (!staged.has(owner.xid)) staged.set(owner.xid, []);
      addChange(staged.get(owner.xid)!, owner, row);
    }
    for (const [xid, changes] of staged) records.push({ kind: RecordKind.staged, xid, changes });
    table.shared.objects.sweep();
    return records;
  }

  #nextOutcomes(count: number): LogRecord[] | undefined {
    if (this.#unread.length === 0) return undefined;
    const kept = (outcome: KeptOutcome): boolean =>
      outcome.recorded && this.#outcomes.get(outcome.xid) === outcome;
    return this.#unread.splice(-count).reverse().filter(kept).map(outcomeRecord);
  }
}
