// The structures behind queries and events, each against the simplest thing that does its job.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { IntervalTree } from '../../dist/space/engine/collections/interval-tree.js';
import { SeqSet } from '../../dist/space/engine/collections/seq-set.js';
import { TemplateIndex } from '../../dist/space/engine/collections/template-index.js';
import { ExactSum } from '../../dist/space/model/exact-sum.js';
import { requiredTerms } from '../../dist/space/model/filter.js';
import { toFilter } from '../../dist/space/model/template.js';
import { fields, formula, satisfies, templateOf } from './naive-templates.js';
import { check } from './seeded.js';

const many = (arbitrary, maxLength) => fc.array(arbitrary, { maxLength, size: 'max' });
const ascending = (a, b) => a - b;

describe('TemplateIndex', () => {
  it('lists every template that matches, in order, and none that was removed', () =>
    check(
      150,
      fc.property(many(fc.tuple(formula, fc.boolean()), 30), many(fields, 15), (templates, entries) => {
        const index = new TemplateIndex();
        const items = templates.map(([formula, stays], at) => ({ seq: at + 1, formula, stays }));
        const removals = items.map((item) =>
          index.add(item, requiredTerms(toFilter(templateOf(item.formula)))),
        );
        items.forEach(({ stays }, at) => stays || removals[at]());
        assert.equal(index.size, items.filter(({ stays }) => stays).length);
        for (const entry of entries.map((fields, id) => ({ id, ...fields }))) {
          const matches = (item) => satisfies(entry, item.formula);
          assert.deepEqual(
            index.list(entry).filter((item) => !item.stays || matches(item)),
            items.filter((item) => item.stays && matches(item)),
          );
        }
      }),
    ));
});

describe('SeqSet', () => {
  const run = fc.tuple(
    fc.constantFrom('add', 'add', 'delete'),
    fc.nat(999),
    fc.nat(400),
    fc.constantFrom(1, -1, 3),
  );

  it('keeps its items in order through runs of adds and deletes', () =>
    check(
      60,
      fc.property(many(run, 20), (runs) => {
        const items = Array.from({ length: 1000 }, (_, at) => ({ seq: at + 1 }));
        const [set, model] = [new SeqSet(), new Set()];
        for (const [method, from, length, stride] of runs) {
          for (let step = 0; step < length; step++) {
            const item = items.at((from + step * stride) % items.length);
            set[method](item);
            model[method](item.seq);
          }
          assert.equal(set.size, model.size);
          for (const after of [0, from]) {
            const seen = [];
            set.scan(({ seq }) => void seen.push(seq), after);
            assert.deepEqual(seen, [...model].filter((seq) => seq > after).sort(ascending));
            assert.equal(
              set.find(({ seq }) => seq % 7 === 0, after)?.seq,
              seen.find((seq) => seq % 7 === 0),
            );
          }
        }
      }),
    ));
});

describe('IntervalTree', () => {
  const interval = fc.record({ low: fc.option(fc.nat(12)), high: fc.option(fc.nat(12), { nil: undefined }) });
  const overlap = (a, b) => (a.low ?? -1) <= (b.high ?? 99) && (b.low ?? -1) <= (a.high ?? 99);

  it('finds exactly the intervals that overlap', () =>
    check(
      100,
      fc.property(many(fc.tuple(interval, interval), 80), (steps) => {
        const [tree, model] = [new IntervalTree(), new Map()];
        for (const [toggled, probe] of steps) {
          const name = `${toggled.low}..${toggled.high}`;
          assert.equal(tree.get(toggled), model.has(name) ? name : undefined);
          if (model.delete(name)) tree.delete(toggled);
          else tree.add(toggled, (model.set(name, toggled), name));
          const found = [];
          tree.collect(probe, found);
          assert.deepEqual(
            found.sort(),
            [...model.keys()].filter((key) => overlap(model.get(key), probe)).sort(),
          );
          assert.equal(tree.empty, model.size === 0);
        }
      }),
    ));
});

describe('ExactSum', () => {
  /** Sums in shares, as partitions do. */
  function total(terms, shares) {
    const parts = Array.from({ length: shares }, () => new ExactSum());
    terms.forEach((term, at) => parts[at % shares].add(term));
    const sum = new ExactSum();
    for (const term of parts.flatMap((part) => part.terms())) sum.add(term);
    return sum.total();
  }

  const digits = fc.oneof(fc.maxSafeInteger(), fc.integer({ min: -3, max: 3 }));
  const scaled = (shift) => many(fc.tuple(digits, shift), 20);
  const exactly = (terms) =>
    Number(terms.reduce((sum, [digits, shift]) => sum + (BigInt(digits) << BigInt(shift)), 0n));

  it('gives the number nearest to the true sum, however the terms are shared out', () =>
    check(
      500,
      fc.property(
        scaled(fc.oneof(fc.nat(120), fc.constantFrom(0, 53, 54, 106, 107))),
        fc.integer({ min: 1, max: 4 }),
        (terms, shares) => {
          const numbers = terms.map(([digits, shift]) => digits * 2 ** (shift - 60));
          assert.equal(total(numbers, shares), exactly(terms) / 2 ** 60);
        },
      ),
    ));

  it('overflows only if the true sum does', () =>
    check(
      500,
      fc.property(
        scaled(fc.constantFrom(0, 900, 917, 970, 971, 971, 971)),
        fc.integer({ min: 1, max: 4 }),
        (terms, shares) => {
          const numbers = terms.map(([digits, shift]) => digits * 2 ** shift);
          assert.equal(total(numbers, shares), exactly(terms));
        },
      ),
    ));

  it('keeps bigints whole, and passes on infinities and NaN', () => {
    assert.equal(total([2n ** 70n, 1n, 2], 2), 2n ** 70n + 3n);
    assert.equal(total([1n, 0.5], 2), 1.5);
    assert.equal(total([1, Infinity, 2], 2), Infinity);
    assert.equal(total([-Infinity, Infinity], 2), NaN);
  });
});
