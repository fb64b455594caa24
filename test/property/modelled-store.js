// A packed store beside a naive model of it, and the random data to try them with.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Meter } from '../../dist/space/engine/slicing/meter.js';
import { PackedStore } from '../../dist/space/engine/store/packed/packed-store.js';
import { Query } from '../../dist/space/engine/store/query.js';
import { NO_ROW, Side } from '../../dist/space/engine/store/store.js';
import { slotOf } from '../../dist/space/model/routing.js';
import { Shape } from '../../dist/space/model/shape.js';
import { toDefinition } from '../../dist/space/model/type-definition.js';
import { compare, satisfies, valueAt } from './naive-templates.js';
import { check } from './seeded.js';

export const SIDES = [Side.committed, Side.pending];

/** Runs `body` with dice of its own. These cases are too long to shrink, so a failure only names its seed. */
export function withDice(runs, body) {
  const property = fc.property(fc.noShrink(fc.noBias(fc.integer())), (seed) => {
    let state = seed;
    const below = (limit) => {
      let bits = (state = (state + 0x9e3779b9) | 0);
      bits = Math.imul(bits ^ (bits >>> 16), 0x21f0aaad);
      bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
      return Math.floor((((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32) * limit);
    };
    const pick = (choices) => choices[below(choices.length)];
    const shuffled = (items) =>
      items
        .map((item) => ({ item, place: below(2 ** 30) }))
        .sort((a, b) => a.place - b.place)
        .map(({ item }) => item);
    body({ seed, below, pick, shuffled });
  });
  return check(runs, property);
}

export function drain(cursor) {
  const rows = [];
  for (let row = cursor.next(); row !== NO_ROW; row = cursor.next()) rows.push(row);
  return rows;
}

const shapeOf = (options) => new Shape(toDefinition('Thing', { id: 'id', ...options }));

function filterOf([operator, second, operand]) {
  return Array.isArray(second)
    ? { operator, parts: second.map(filterOf) }
    : { operator, path: second, operand };
}

const valuesOf = ({ values }) => values.filter(Boolean);
const idsOf = (rows) => rows.map(({ id }) => id);

/** Each change is made to both. A row of the model is `{ id, key, seq, tag, values, expiries, reported }`. */
export class ModelledStore {
  meter = new Meter();
  account = { limit: Infinity, used: 0 };
  byKey = new Map();
  byId = new Map();
  lastSeq = 0;

  constructor(options, { seed }) {
    this.options = options;
    this.shape = shapeOf(options);
    this.store = new PackedStore(this.shape, { meter: this.meter, account: this.account, seed: [seed, 7] });
  }

  addIndexes(indexes) {
    this.options = { ...this.options, indexes: [...(this.options.indexes ?? []), ...indexes] };
    this.store.redefine((this.shape = shapeOf(this.options)));
  }

  /** Gives one slice to `buildIndexes`, `compact` or `dispose`, and says whether that has finished. */
  slice(work, units) {
    this.meter.left = units;
    return this.store[work]();
  }

  finish(work, units = 5000) {
    for (let slices = 0; !this.slice(work, units); slices++) assert(slices < 100_000, `${work} never ends`);
  }

  /** Finds or adds the row for an entry. */
  rowFor(entry) {
    const key = this.shape.keyOf(entry);
    assert.equal(this.store.find(key), this.byKey.get(key)?.id ?? NO_ROW);
    if (this.byKey.has(key)) return this.byKey.get(key);
    const id = this.store.add(key);
    assert(!this.byId.has(id), 'a new row has a number of its own');
    const row = { id, key, seq: 0, tag: 0, values: [], expiries: [Infinity, Infinity], reported: false };
    this.byKey.set(key, row);
    this.byId.set(id, row);
    return row;
  }

  write(entry, expiresAt) {
    const row = this.rowFor(entry);
    this.set(row, Side.committed, entry, expiresAt);
    return row;
  }

  set(row, side, value, expiresAt = Infinity, seq = undefined) {
    this.store.set(row.id, side, value, expiresAt, seq);
    if (value && !row.values.some(Boolean)) this.#place(row, seq ?? this.lastSeq + 1);
    row.values[side] = value;
    row.expiries[side] = value ? expiresAt : Infinity;
    if (side === Side.committed) row.reported = false;
  }

  promote(row) {
    this.store.promote(row.id);
    row.values = [row.values[Side.pending]];
    row.expiries = [row.expiries[Side.pending], Infinity];
    row.reported = false;
  }

  move(row, seq) {
    this.store.move(row.id, seq);
    this.#place(row, seq);
  }

  tag(row, tag) {
    this.store.setTag(row.id, (row.tag = tag));
  }

  drop(row) {
    for (const side of SIDES) this.set(row, side, undefined);
    if (row.tag !== 0) this.tag(row, 0);
    this.store.drop(row.id);
    this.byKey.delete(row.key);
    this.byId.delete(row.id);
    assert.equal(this.store.find(row.key), NO_ROW);
    assert.equal(this.store.tagOf(row.id), 0);
  }

  /** The rows that have a value, oldest first. */
  inOrder() {
    return [...this.byId.values()].filter(({ values }) => values.some(Boolean)).sort((a, b) => a.seq - b.seq);
  }

  /** The rows that `takeExpired` has yet to give, in its order. */
  leased() {
    return this.inOrder()
      .filter(({ expiries, reported }) => expiries[Side.committed] !== Infinity && !reported)
      .sort((a, b) => a.expiries[Side.committed] - b.expiries[Side.committed]);
  }

  takeExpired(count) {
    for (const row of this.leased().slice(0, count)) {
      assert.equal(this.store.nextExpiry, row.expiries[Side.committed]);
      assert.equal(this.store.takeExpired(), row.id);
      row.reported = true;
    }
  }

  restoreExpiry(row) {
    this.store.restoreExpiry(row.id);
    row.reported = false;
  }

  expectRow({ id, key, seq, tag, values, expiries, reported }) {
    const { store } = this;
    assert.equal(store.find(key), id);
    assert.equal(store.keyOf(id), key);
    assert.equal(store.tagOf(id), tag);
    assert.equal(store.wasTakenAsExpired(id), reported);
    if (values.some(Boolean)) assert.equal(store.seqOf(id), seq);
    for (const side of SIDES) {
      const [value, read] = [values[side], store.read(id, side)];
      assert.deepEqual(read, value);
      assert.equal(String(Object.keys(read ?? {})), String(Object.keys(value ?? {})));
      assert.equal(store.has(id, side), value !== undefined);
      assert.equal(store.bytesOf(id, side) > 0, value !== undefined);
      assert.equal(store.expiryOf(id, side), expiries[side]);
    }
  }

  /** Checks the counts and the order, and the contents of every `stride`th row. */
  expectSame(stride = 1) {
    const { store } = this;
    const [all, ordered] = [[...this.byId.values()], this.inOrder()];
    assert.deepEqual(
      [store.rowCount, store.size, store.lastSeq, store.nextExpiry],
      [
        all.length,
        all.filter(({ values }) => values[Side.committed]).length,
        this.lastSeq,
        this.leased()[0]?.expiries[Side.committed] ?? Infinity,
      ],
    );
    assert.deepEqual(drain(store.scan()), idsOf(ordered));
    const half = ordered.length >> 1;
    assert.deepEqual(drain(store.scan(ordered[half]?.seq)), idsOf(ordered.slice(half + 1)));
    for (let at = 0; at < all.length; at += stride) this.expectRow(all[at]);
  }

  expectFields(fields) {
    const read = this.store.fieldReader(fields);
    const own = (entry) =>
      entry && fields.map((name) => (Object.hasOwn(entry, name) ? entry[name] : undefined));
    for (const { id, values } of this.byId.values())
      for (const side of SIDES) assert.deepEqual(own(read(id, side)), own(values[side]));
  }

  expectSlot(routing, units) {
    const slot = slotOf(routing);
    const found = [];
    for (let after = 0; after !== undefined;) {
      this.meter.left = units;
      const { rows, next } = this.store.scanSlot(slot, after);
      found.push(...rows);
      after = next;
    }
    const inSlot = (row) => slotOf(this.shape.routingOf(valuesOf(row)[0])) === slot;
    assert.deepEqual(found, idsOf(this.inOrder().filter(inSlot)));
  }

  plan(formula, options) {
    const query = new Query(this.shape, filterOf(formula));
    return this.store.plan(query, { limit: Infinity, ordering: null, oldestFirst: false, ...options });
  }

  /**
   * Checks all that the planned path claims, and gives it. `meanwhile` may change the table between two rows, and gives
   * the rows that it has touched, of which nothing is then expected.
   */
  expectPath(formula, options = {}, meanwhile = undefined) {
    const path = this.plan(formula, options);
    const label = `${path.order} path over ${path.fields} for ${fc.stringify([formula, options.ordering])}`;
    const [cursor, given, touched] = [path.open(), [], new Set()];
    for (let id = cursor.next(); id !== NO_ROW; id = cursor.next()) {
      assert(this.byId.has(id), 'a path gives no row that has been dropped');
      given.push(this.byId.get(id));
      for (const row of meanwhile?.(given.at(-1)) ?? []) touched.add(row);
    }
    if (!meanwhile) {
      assert.equal(cursor.next(), NO_ROW);
      // A path by id also counts the rows that have never had a value.
      const spare = path.byId ? [...this.byId.values()].filter(({ seq }) => seq === 0).length : 0;
      const extra = path.count() - given.length;
      assert(extra >= 0 && extra <= spare, `The ${label} counts ${extra} rows too many.`);
    }
    if (!meanwhile && path.order === 'age' && given.length > 0) {
      const half = given.length >> 1;
      assert.deepEqual(drain(path.open(given[half].seq)), idsOf(given.slice(half + 1)));
    }

    const times = new Map();
    for (const row of given) times.set(row, (times.get(row) ?? 0) + 1);
    for (const row of this.byId.values()) {
      if (touched.has(row)) continue;
      const count = times.get(row) ?? 0;
      const most = { none: 1, pending: row.values[Side.pending] ? 2 : 1, any: Infinity }[path.repeats];
      if (count > most) assert.fail(`The ${label} repeats row ${row.id}.`);
      if (count === 0 && row.values.some((value) => value && satisfies(value, formula)))
        assert.fail(`The ${label} misses row ${row.id}.`);
    }
    const steady = given.filter((row) => !touched.has(row) && row.values.some(Boolean));
    if (path.order !== 'none') expectOrder(steady, path.order, options.ordering, label);
    return path;
  }

  /** Drops every row, and gives how much memory is then still counted. */
  dropAll(dice) {
    for (const row of dice.shuffled([...this.byId.values()])) this.drop(row);
    this.expectSame();
    return this.account.used;
  }

  expectDisposal() {
    this.finish('dispose', 100);
    assert.equal(this.account.used, 0);
  }

  #place(row, seq) {
    row.seq = seq;
    this.lastSeq = Math.max(this.lastSeq, seq);
  }
}

/** A row with two values may come at the place of either, so each row is taken at the earliest place that fits. */
function expectOrder(rows, order, ordering, label) {
  const keys = { age: [], leading: ordering?.slice(0, 1), exact: ordering }[order];
  const comparePlaces = (a, b) => {
    for (const { path, direction } of keys) {
      const sign = compare(valueAt(a.value, path), valueAt(b.value, path));
      if (sign !== 0) return direction === 'asc' ? sign : -sign;
    }
    return order === 'leading' ? 0 : a.seq - b.seq;
  };
  let last;
  for (const row of rows) {
    [last] = valuesOf(row)
      .map((value) => ({ value, seq: row.seq }))
      .filter((place) => !last || comparePlaces(last, place) <= 0)
      .sort(comparePlaces);
    if (!last) assert.fail(`The ${label} gives row ${row.id} out of order.`);
  }
}
