/** A table's indexes. A new one is built a slice at a time, and kept up to date for the rows that it has reached. */
import { topFields } from '../../../model/paths.js';
import { type IndexDefinition, indexIdentity } from '../../../model/type-definition.js';
import type { Entry } from '../../../model/values.js';
import type { Meter } from '../../slicing/meter.js';
import { type FieldReader, NO_ROW, type RowId, Side, type TableStore } from '../store.js';
import type { FieldIndex } from './field-index.js';

type Rows = Pick<TableStore, 'scan' | 'seqOf' | 'has' | 'fieldReader' | 'rowCount'>;
type Optional = Entry | undefined;

export class Indexes {
  readonly whole: FieldIndex[] = [];
  readonly #rows: Rows;
  readonly #meter: Meter;
  readonly #create: (definition: IndexDefinition) => FieldIndex;
  /** The indexes that are being built, each with the `seq` up to which it has the rows. */
  readonly #building: { index: FieldIndex; through: number }[] = [];
  /** A reader gives the same object each time, so each side has its own. */
  #readers: FieldReader[] = [];

  constructor(rows: Rows, meter: Meter, create: (definition: IndexDefinition) => FieldIndex) {
    this.#rows = rows;
    this.#meter = meter;
    this.#create = create;
  }

  get empty(): boolean {
    return this.#readers.length === 0;
  }

  /** Adds those of the indexes that it lacks. */
  define(definitions: readonly IndexDefinition[]): void {
    const present = [...this.whole, ...this.#building.map(({ index }) => index)].map(
      ({ definition }) => definition,
    );
    const identities = new Set(present.map(indexIdentity));
    for (const definition of definitions) {
      if (identities.has(indexIdentity(definition))) continue;
      identities.add(indexIdentity(definition));
      present.push(definition);
      if (this.#rows.rowCount === 0) this.whole.push(this.#create(definition));
      else this.#building.push({ index: this.#create(definition), through: 0 });
    }
    const fields = topFields(present.flatMap(({ on }) => on));
    this.#readers =
      fields.length === 0 ? [] : [this.#rows.fieldReader(fields), this.#rows.fieldReader(fields)];
  }

  /** Works until the meter is spent, and gives whether all are whole. */
  build(): boolean {
    for (let build = this.#building[0]; build; build = this.#building[0]) {
      const cursor = this.#rows.scan(build.through);
      for (let row = cursor.next(); row !== NO_ROW; row = cursor.next()) {
        const seq = (build.through = this.#rows.seqOf(row));
        build.index.update(row, seq, undefined, this.#read(row, Side.committed), undefined);
        build.index.update(row, seq, undefined, this.#read(row, Side.pending), undefined);
        if (this.#meter.spent) return false;
      }
      this.whole.push(this.#building.shift()!.index);
    }
    return true;
  }

  /** This must precede each change of one of a row's values. */
  willSet(row: RowId, side: Side, value: Optional): void {
    const other = side === Side.committed ? Side.pending : Side.committed;
    this.#update(row, this.#read(row, side), value, this.#read(row, other));
  }

  /** Takes a row out of all indexes, or puts it into them, under both its values. */
  file(row: RowId, action: 'remove' | 'add'): void {
    for (const side of [Side.committed, Side.pending]) {
      const value = this.#read(row, side);
      if (action === 'add') this.#update(row, undefined, value, undefined);
      else this.#update(row, value, undefined, undefined);
    }
  }

  #update(row: RowId, leaving: Optional, arriving: Optional, staying: Optional): void {
    const seq = this.#rows.seqOf(row);
    for (const index of this.whole) index.update(row, seq, leaving, arriving, staying);
    for (const { index, through } of this.#building)
      if (seq <= through) index.update(row, seq, leaving, arriving, staying);
  }

  #read(row: RowId, side: Side): Optional {
    return this.#readers[side]!(row, side);
  }
}
