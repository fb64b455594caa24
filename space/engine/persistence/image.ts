import type { Entry } from '../../model/values.js';
import type { Store } from '../store/store.js';
import type { Table } from '../store/table.js';
import type { OutcomeRecord, Outcomes } from '../transactions/outcomes.js';
import type { Transactions } from '../transactions/transactions.js';
import { attemptsFact, entryFact, outcomeFact, preparedFact } from './describe.js';
import { type Fact, FactKind } from './facts.js';

/**
 * An engine's state, read a slice at a time while the engine goes on. Each slice is true when it is read.
 * Together with all the facts that are recorded after the image was begun, they make an exact copy.
 */
export class Image {
  #head: Fact[] | undefined;
  readonly #tables: { table: Table; after: number; until: number }[];
  readonly #outcomes: Outcomes;
  /** Later outcomes are among the later facts. */
  readonly #unread: OutcomeRecord[];

  constructor(store: Store, transactions: Transactions, outcomes: Outcomes) {
    const tables = [...store.tables.values()];
    this.#tables = tables.map((table) => ({ table, after: 0, until: table.lastSeq }));
    this.#outcomes = outcomes;
    this.#unread = outcomes.all().reverse();
    // Locks must come from a single moment: two transactions can't both hold one.
    this.#head = [
      ...tables.map(({ shape }): Fact => [FactKind.type, shape.definition]),
      ...[...transactions.governed].filter(({ state }) => state === 'prepared').map(preparedFact),
    ];
  }

  /** About `count` entries or outcomes, or undefined at the end. */
  next(count: number): Fact[] | undefined {
    const head = this.#head;
    this.#head = undefined;
    return head ?? (this.#tables.length > 0 ? this.#nextRows(count) : this.#nextOutcomes(count));
  }

  #nextRows(count: number): Fact[] {
    const cursor = this.#tables[0]!;
    const seqs: number[] = [];
    const values: Entry[] = [];
    const facts: Fact[] = [[FactKind.entries, cursor.table.shape.name, seqs, values]];
    let left = count;
    cursor.table.order.scan((row) => {
      if (row.seq > cursor.until) return true;
      cursor.after = row.seq;
      if (row.value && row.lease) facts.push(entryFact(row));
      else if (row.value) values[seqs.push(row.seq) - 1] = row.value;
      if (row.value && row.retry) facts.push(attemptsFact(row));
      return --left === 0;
    }, cursor.after);
    if (left > 0) this.#tables.shift();
    return facts;
  }

  #nextOutcomes(count: number): Fact[] | undefined {
    if (this.#unread.length === 0) return undefined;
    const kept = (record: OutcomeRecord): boolean =>
      record.recorded && this.#outcomes.get(record.xid) === record;
    return this.#unread.splice(-count).reverse().filter(kept).map(outcomeFact);
  }
}
