// Sort keys, and the sort and the collections that long work uses, each against the plain way of doing the same.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { IntList } from '../../dist/space/engine/collections/int-list.js';
import { IntSet } from '../../dist/space/engine/collections/int-set.js';
import { Meter } from '../../dist/space/engine/slicing/meter.js';
import { sorted } from '../../dist/space/engine/slicing/sort.js';
import { SortKeyWriter, compareKeys } from '../../dist/space/engine/store/packed/keys.js';
import { compareValues, rankOf } from '../../dist/space/model/compare.js';
import { value } from '../unit/legal-values.js';
import { withDice } from './modelled-store.js';
import { check } from './seeded.js';

describe('sort keys', () => {
  const writer = new SortKeyWriter();
  const UNITS = ['', '\0', '~', '\x7f', '\x80', '\u3fff', '\u4000', '\uffff', '𝄞'];
  const EDGES = [
    ...[NaN, -Infinity, -Number.MAX_VALUE, -5e-324, -0, 0, 5e-324, Infinity, -16n, -15n, 0n, 15n, 16n],
    ...[0, 491, 493, 494, 495].flatMap((length) => UNITS.map((unit) => 'x'.repeat(length) + unit)),
    ...[[], [0], [0, 0], [126], [127], [255], [255, 255]].flatMap((list) => [list, Uint8Array.from(list)]),
    ...[2n ** 4000n, 2n ** 4000n + 1n, -(2n ** 4000n), [null], [[]], [''], {}, { '': null }, { a: 1, b: 2 }],
  ];
  const keyed = (values) => ({ values, key: writer.begin(values).key(0, 1), cut: writer.cut });
  const isWithin = (key) => compareKeys(writer.before(), key) < 0 && compareKeys(key, writer.after()) < 0;

  function expectOrder(lists) {
    const keys = lists.map(keyed);
    for (const a of keys) {
      for (const b of keys) {
        const order = Math.sign(compareKeys(a.key, b.key));
        // Two values may share a key only if one has been cut short.
        if (order === Math.sign(compareValues(a.values, b.values)) || (order === 0 && (a.cut || b.cut)))
          continue;
        assert.fail(`These are ordered as ${order}: ${fc.stringify([a.values, b.values])}`);
      }
    }
  }

  it('sort as their values do', () => {
    expectOrder(EDGES.map((edge) => [edge]));
    const some = fc.oneof(value, fc.constantFrom(...EDGES));
    const pairs = fc.tuple(fc.array(some, { minLength: 6 }), some, some);
    return check(
      60,
      fc.property(pairs, ([firsts, ...seconds]) =>
        expectOrder(firsts.flatMap((first) => seconds.map((second) => [first, second]))),
      ),
    );
  });

  it('lie between the bounds of their kind, their first value and their prefixes, and of no others', () => {
    for (const edge of EDGES) {
      const { key, cut } = keyed([edge, Infinity]);
      for (const other of EDGES) {
        writer.begin([]).kind(other);
        assert.equal(isWithin(key), rankOf(other) === rankOf(edge));
        writer.begin([other]);
        if (compareValues(edge, other) === 0) assert(isWithin(key));
        else assert(!isWithin(key) || (cut && writer.cut));
        if (typeof other !== 'string' || typeof edge !== 'string') continue;
        writer.begin([]).prefix(other);
        if (edge.startsWith(other)) assert(isWithin(key));
        else assert(!isWithin(key) || (cut && writer.cut));
      }
    }
  });
});

describe('a sort in slices', () => {
  it('gives what the built-in stable sort gives, and gives way when its meter is spent', () =>
    withDice(2, ({ below, pick }) => {
      for (const length of [0, 1, 512, 513, 1024, 1025, 1536, 2049 + below(2000)]) {
        const [distinct, units, meter] = [pick([1, 10, 1e6]), pick([1, 100, 5000]), new Meter()];
        const items = Array.from({ length }, (_, at) => ({ at, rank: below(distinct) }));
        const compare = (a, b) => a.rank - b.rank;
        const steps = sorted([...items], compare, meter, () => void (meter.left = units));
        let [step, slices] = [steps.next(), 1];
        for (; !step.done; slices++) step = steps.next();
        assert.deepEqual(step.value, items.sort(compare));
        if (length > 512) assert(slices > length / units);
      }
    }));
});

describe('a list of 32-bit numbers', () => {
  it('holds what an array does, as it grows and is cut at and around its chunks', () =>
    withDice(2, ({ below, pick }) => {
      const [list, model] = [new IntList(), []];
      for (let step = 0; step < 16; step++) {
        const length = Math.max(0, below(4) * 2 ** 14 + pick([-1, 0, 0, 1, below(2 ** 14)]));
        if (length <= model.length) list.truncate((model.length = length));
        while (model.length < length) list.push(model[model.push(below(2 ** 32) | 0) - 1]);
        assert.equal(list.length, length);
        assert(model.every((number, at) => list.at(at) === number));
      }
    }));
});

describe('a set of small whole numbers', () => {
  it('holds what a Set does', () =>
    withDice(5, ({ below, pick }) => {
      const [set, model] = [new IntSet(), new Set()];
      const draw = () => pick([0, 4096 - 40, 2 ** 20, 2 ** 31 - 80]) + below(pick([80, 80, 1]));
      for (let step = 0; step < 400; step++) {
        const [added, sought] = [draw(), draw()];
        assert.equal(set.add(added), !model.has(added));
        model.add(added);
        assert.equal(set.has(sought), model.has(sought));
      }
    }));
});
