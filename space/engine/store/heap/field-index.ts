/**
 * An index from the values of some fields to rows. A row is filed under its committed value and under
 * its pending one, so an index gives candidates, and the reader checks the value that it may see.
 */
import btree from 'sorted-btree';
import { type HashKey, compareValues, hashKey } from '../../../model/compare.js';
import { type Getter, getterOf } from '../../../model/paths.js';
import type { IndexDefinition } from '../../../model/type-definition.js';
import type { Entry, Value } from '../../../model/values.js';
import type { StoredRow } from '../store.js';
import { SeqSet, type Visitor } from '../../collections/seq-set.js';

/** The rows under one key, oldest first. Most keys of a selective index have one row, which needs no set. */
export type Bucket<Row extends StoredRow> = Row | SeqSet<Row>;

export function bucketSize(bucket: Bucket<StoredRow>): number {
  return bucket instanceof SeqSet ? bucket.size : 1;
}

export function scanBucket<Row extends StoredRow>(
  bucket: Bucket<Row>,
  visit: Visitor<Row>,
  after = 0,
): boolean {
  return bucket instanceof SeqSet ? bucket.scan(visit, after) : bucket.seq > after && visit(bucket);
}

/** A run of keys, as a function that says whether a key is before it (negative), in it (0) or after it. */
export type KeyRange = (key: Value) => number;

/** One end of a range, as something that the tree can seek. */
class Edge {
  constructor(
    readonly range: KeyRange,
    /** How a key inside the range compares to this edge. */
    readonly inside: 1 | -1,
  ) {}
}

/** Stands for NaN in the tree, which needs every key to be `===` to itself. */
const NOT_A_NUMBER = Symbol('NaN');

type TreeKey = Value | Edge | typeof NOT_A_NUMBER;

const valueOf = (key: TreeKey): Value => (key === NOT_A_NUMBER ? NaN : (key as Value));

function compareKeys(a: TreeKey, b: TreeKey): number {
  if (b instanceof Edge) return b.range(valueOf(a)) || b.inside;
  if (a instanceof Edge) return -(a.range(valueOf(b)) || a.inside);
  return compareValues(valueOf(a), valueOf(b));
}

type Optional = Entry | undefined;

export class FieldIndex<Row extends StoredRow> {
  readonly definition: IndexDefinition;
  /** Whether an indexed field has ever held an array, and which have held strings. Both limit its use. */
  hasArrays = false;
  readonly stringFields = new Set<string>();
  readonly #getters: readonly Getter[];
  readonly #hashed: Map<HashKey, Bucket<Row>> | undefined;
  readonly #sorted: btree.default<TreeKey, Bucket<Row>> | undefined;

  constructor(definition: IndexDefinition) {
    this.definition = definition;
    this.#getters = definition.on.map(getterOf);
    if (definition.ordered) this.#sorted = new btree.default(undefined, compareKeys);
    else this.#hashed = new Map();
  }

  get keyCount(): number {
    return (this.#hashed ?? this.#sorted!).size;
  }

  /** The key for one value of each field. */
  keyOf(values: Value[]): Value {
    return values.length === 1 ? values[0]! : values;
  }

  bucket(key: Value): Bucket<Row> | undefined {
    return this.#hashed ? this.#hashed.get(hashKey(key)) : this.#sorted!.get(key);
  }

  buckets(): Iterable<Bucket<Row>> {
    return (this.#hashed ?? this.#sorted!).values();
  }

  /** Visits the buckets in a range of an ordered index, and says whether it was stopped. */
  scanRange(range: KeyRange, direction: 'asc' | 'desc', visit: Visitor<Bucket<Row>>): boolean {
    const tree = this.#sorted!;
    const pairs =
      direction === 'asc'
        ? tree.entries(new Edge(range, 1), [])
        : tree.entriesReversed(new Edge(range, -1), []);
    for (const [key, bucket] of pairs) {
      if (range(valueOf(key)) !== 0) break;
      if (visit(bucket)) return true;
    }
    return false;
  }

  /** Refiles a row whose values were `oldValue` and `oldPending`. */
  update(row: Row, oldValue: Optional, oldPending: Optional): void {
    const { value, pending } = row;
    const before = oldValue ?? oldPending;
    if (before && (value ?? pending)) {
      if (this.#agree(before, oldPending) && this.#agree(before, value) && this.#agree(before, pending))
        return;
    }
    const keys = this.#keysOf(value, pending);
    if (before) {
      const kept = new Set(keys.map(hashKey));
      for (const key of this.#keysOf(oldValue, oldPending))
        if (!kept.has(hashKey(key))) this.#remove(key, row);
    }
    for (const key of keys) this.#add(key, row);
  }

  #agree(entry: Entry, other: Optional): boolean {
    return other === undefined || this.#getters.every((get) => get(entry) === get(other));
  }

  #keysOf(value: Optional, pending: Optional): Value[] {
    const keys: Value[] = [];
    if (value) this.#collectKeys(value, keys);
    if (pending) this.#collectKeys(pending, keys);
    return keys;
  }

  /** An array field gives a key for each of its elements. In those keys, any other array field counts as empty. */
  #collectKeys(entry: Entry, keys: Value[]): void {
    const values = this.#getters.map((get) => get(entry) ?? null);
    values.forEach(
      (value, at) => typeof value === 'string' && this.stringFields.add(this.definition.on[at]!),
    );
    if (!values.some(Array.isArray)) return void keys.push(this.keyOf(values));
    this.hasArrays = true;
    const emptied: Value[] = values.map((value) => (Array.isArray(value) ? [] : value));
    values.forEach((value, at) => {
      if (!Array.isArray(value)) return;
      if (value.length === 0) keys.push(this.keyOf(emptied));
      for (const element of value) keys.push(this.keyOf(emptied.with(at, element)));
    });
  }

  #add(key: Value, row: Row): void {
    const bucket = this.bucket(key);
    if (bucket instanceof SeqSet) return bucket.add(row);
    if (bucket === undefined || bucket === row) return this.#put(key, row);
    const rows = new SeqSet<Row>();
    rows.add(bucket);
    rows.add(row);
    this.#put(key, rows);
  }

  #remove(key: Value, row: Row): void {
    const bucket = this.bucket(key);
    if (bucket instanceof SeqSet) bucket.delete(row);
    if (bucket instanceof SeqSet ? bucket.size > 0 : bucket !== row) return;
    if (this.#hashed) this.#hashed.delete(hashKey(key));
    else this.#sorted!.delete(key);
  }

  #put(key: Value, bucket: Bucket<Row>): void {
    if (this.#hashed) this.#hashed.set(hashKey(key), bucket);
    else this.#sorted!.set(Number.isNaN(key) ? NOT_A_NUMBER : key, bucket);
  }
}
