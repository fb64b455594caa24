// The packed store against a naive model: small tables with every kind of value and change, and then large ones.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Memory } from '../../dist/space/engine/store/packed/memory.js';
import { Side } from '../../dist/space/engine/store/store.js';
import { copyValue } from '../../dist/space/model/values.js';
import { value as anyValue } from '../unit/legal-values.js';
import { ModelledStore, SIDES, drain, withDice } from './modelled-store.js';

const range = (count) => Array.from({ length: count }, (_, at) => at);
const KIB = 1024;
/** An emptied table keeps a block of each of its structures, and its layouts. */
const ABOUT_NOTHING = 64 * KIB;

/** A sort key is cut at 496 bytes, of which the kind takes one and the string's end another. */
const LONG = [493, 494, 495, 600].flatMap((length) => ['', 'a', 'é'].map((end) => 'x'.repeat(length) + end));
const STRINGS = ['', 'a', 'ab', 'b', '\0', '\0a', '\x7f', 'é', '\ufeff', '\ufeffa', 'a\uffff', '𝄞'];
const NUMBERS = [-Infinity, -(2 ** 31) - 1, -1, 0, 5e-324, 1, 1.5, 128, 40_000, 2 ** 53, Infinity];
const OTHERS = [true, false, 0n, -1n, 255n, -(2n ** 70n), new Date(-1), new Date(1), Uint8Array.of(0, 255)];
const BOUNDS = [...STRINGS, ...NUMBERS, ...OTHERS];
const SCALARS = [...BOUNDS, null, NaN, {}, { x: 1, y: [2] }, { y: [2], x: 1 }];
const IDS = [...range(40), '1', 1n, '', '\0', '\ufeff', 'é𝄞', 0.5, -(2n ** 70n), LONG[9], LONG[10]];

const INDEXES = [
  ...['n', 's', 'a', 'o.x', ['n', 's'], ['s', 'a'], ['a', 'b']].map((on) => ({ on, ordered: true })),
  ...['n', 'a', 'b', ['n', 's'], ['a', 'b']].map((on) => ({ on })),
];
const TYPES = [{}, { routing: 'g' }, { routing: 'g', fifoGroup: 'g' }];

/** One table's data. It has few distinct values, so that queries match. Only `a` and `b` hold arrays. */
function dataFor({ below, pick }, { routing }) {
  const long = below(3) === 0 ? LONG : [];
  const scalars = [...range(8).map(() => pick(SCALARS)), ...long.filter(() => below(2))];
  const groups = [1, '1', 1n, 'g', ...long.slice(-2)];
  const scalar = () => pick(scalars);
  const any = () => (below(3) ? scalar() : range(below(4)).map(() => (below(8) ? scalar() : [])));
  const bound = () =>
    pick([scalar(), scalar(), pick(BOUNDS)].filter((one) => [...BOUNDS, ...LONG].includes(one)));
  const fields = { n: scalar, s: scalar, a: any, b: any, o: () => (below(4) ? { x: scalar() } : scalar()) };
  const termOn = (path) =>
    pick([
      () => ['eq', path, any()],
      () => ['eq', path, scalar()],
      () => ['contains', path, scalar()],
      () => ['oneOf', path, range(below(4)).map(scalar)],
      () => [pick(['gt', 'gte']), path, bound()],
      () => [pick(['lt', 'lte']), path, bound()],
      () => ['startsWith', path, pick([...STRINGS, ...long])],
    ])();
  return {
    groups,
    identity: () => (routing ? { id: pick(IDS.slice(-16)), g: pick(groups) } : { id: pick(IDS) }),
    entry(identity) {
      const entry = { ...identity };
      for (const [name, make] of Object.entries(fields)) if (below(12)) entry[name] = make();
      return entry;
    },
    /** Mostly a query that this index could serve. */
    query({ on }) {
      const paths = [on].flat();
      const fixed = below(paths.length + 1);
      const terms = paths.slice(0, fixed).map((path) => (below(2) ? ['eq', path, scalar()] : termOn(path)));
      for (let more = below(3); more > 0; more--) terms.push(termOn(paths[fixed] ?? 'b'));
      if (below(10) === 0)
        terms.push(below(2) ? ['eq', 'id', pick(IDS)] : ['oneOf', 'id', [...IDS, null, 1]]);
      if (routing && below(6) === 0) terms.push(['eq', 'g', pick(groups)]);
      const direction = pick(['asc', 'desc']);
      const sortedBy = [...paths.slice(fixed), ...(below(4) ? [] : ['id'])];
      const ordering = sortedBy.length > 0 && below(4) ? sortedBy.map((path) => ({ path, direction })) : null;
      return [['and', terms], { ordering, limit: pick([1, 1, Infinity]), oldestFirst: below(2) === 0 }];
    },
  };
}

/** Makes one change of any kind, and gives the row that it was made to. */
function changeAnyhow(table, { below, pick }, data) {
  const identity = data.identity();
  const row = table.rowFor(identity);
  const taken = new Set(table.inOrder().map(({ seq }) => seq));
  const freeSeq = () => {
    const seq = pick([1 + below(table.lastSeq), table.lastSeq + 1, table.lastSeq + 2 ** 30 - 1]);
    return taken.has(seq) ? table.lastSeq + 1 : seq;
  };
  const expiry = () => pick([Infinity, Infinity, 1.7e12 + below(5), 1.7e12 + below(1000) / 7]);
  const write = () =>
    table.set(row, below(2), data.entry(identity), expiry(), below(4) ? undefined : freeSeq());
  const edit = () => table.set(row, below(2), { ...row.values.find(Boolean), ...identity, c: below(999) });
  pick([
    ...[write, write, write, write, edit],
    () => table.set(row, below(2), undefined),
    () => row.values[Side.pending] && table.promote(row),
    () => row.values[Side.pending] && table.promote(row),
    () => row.values.some(Boolean) && table.move(row, freeSeq()),
    () => table.tag(row, pick([0, 0, 1, -1, 2 ** 31 - 1])),
    () => (row.reported ? table.restoreExpiry(row) : table.takeExpired(1)),
    () => table.drop(row),
  ])();
  return row;
}

function expectGroups(table, { below }, groups) {
  const cursors = table.store.groups;
  const groupOf = (id) => table.byId.get(id)?.values.find(Boolean).g;
  const firsts = drain(cursors.oneOfEach()).map(groupOf);
  const members = groups.map((group) => table.inOrder().filter(({ id }) => groupOf(id) === group));
  const taken = members.map((rows) => rows.filter(() => below(2)).map(({ id }) => id));
  const mark = (state) => taken.flat().forEach((id) => cursors.setTaken(id, groupOf(id), state));
  mark('taken');
  groups.forEach((group, at) => {
    const own = (cursor) => drain(cursor).filter((id) => groupOf(id) === group);
    const skipped = below(members[at].length + 1);
    assert.deepEqual(
      own(cursors.rowsOf(group, members[at][skipped - 1]?.seq ?? 0)),
      members[at].slice(skipped).map(({ id }) => id),
    );
    assert.equal(firsts.includes(group), members[at].length > 0);
    assert.deepEqual(own(cursors.takenIn(group)).sort(), taken[at].toSorted());
  });
  mark('free');
  for (const group of groups) assert.deepEqual(drain(cursors.takenIn(group)), []);
}

/** How many levels the tree has, found by going up from one of its leaves. */
function levelsOf(tree) {
  let levels = 0;
  for (let node = tree.leafFor([0, 0, 0]); node; node = node.parent) levels++;
  return levels;
}

describe('the packed store', function () {
  this.timeout(60_000);

  it('does as the model does through changes of every kind, while indexes are built', () => {
    const seen = new Set();
    withDice(18, (dice) => {
      const { below, pick } = dice;
      const [type, indexes] = [pick(TYPES), dice.shuffled(INDEXES).slice(0, 4)];
      const table = new ModelledStore({ ...type, indexes: indexes.slice(0, 2) }, dice);
      const data = dataFor(dice, type);
      const change = () => changeAnyhow(table, dice, data);
      for (let round = 0; round < 4; round++) {
        if (round === 1) table.addIndexes(indexes.slice(2));
        for (let step = 0; step < 60; step++) {
          change();
          table.slice('buildIndexes', below(40));
        }
        for (let step = 0; step < 16; step++) {
          const [formula, options] = data.query(pick(indexes));
          const meanwhile = step % 4 ? undefined : () => (below(4) ? [] : [change()]);
          const { byId, fields, order } = table.expectPath(formula, options, meanwhile);
          const direction = ['exact', 'leading'].includes(order) ? ` ${options.ordering[0].direction}` : '';
          seen.add(byId ? 'ids' : fields ? order + direction : 'table');
        }
      }
      table.expectSame();
      table.expectFields(['s', 'o', 'constructor']);
      table.expectSlot(table.shape.routingOf(data.identity()), 1 + below(20));
      if (type.fifoGroup) expectGroups(table, dice, data.groups);
      table.dropAll(dice);
      for (const { tree } of table.store.indexes) assert.equal(tree.size, 0);
      table.expectDisposal();
    });
    assert.deepEqual(
      [...seen].sort(),
      ['age', 'exact asc', 'exact desc', 'ids', 'leading asc', 'leading desc', 'none', 'table'],
      'the kinds of path that were tried',
    );
  });

  it('gives back every kind of value, and passes over each to read a later field', () =>
    withDice(1, (dice) => {
      const table = new ModelledStore({}, dice);
      const sizes = [6, 7, 31, 32, 127, 128, 255, 256, 70_000];
      const values = [
        ...fc.sample(anyValue, { seed: dice.seed, numRuns: 200 }),
        ...SCALARS,
        ...[127, 128, 2 ** 15, 2 ** 31].flatMap((edge) => [edge - 1, edge, -edge, -edge - 1]),
        ...sizes.flatMap((size) => ['x', 'é', '\ufeff'].map((letter) => letter.repeat(size))),
        new Uint8Array(70_000).fill(0xc1),
        2n ** 4000n,
        ...[2 ** 15 - 1, 2 ** 15].map(range),
        Object.fromEntries(range(2 ** 15).map((at) => [at, null])),
      ].map((value) => copyValue(value, 'INVALID_ENTRY', 'value'));
      values.forEach((value, id) => table.write({ value, id, after: id }, id % 2 ? Infinity : id + 0.5));
      // A layout is read in another way once it has been read often.
      for (const at of range(20))
        table.write({ id: `odd ${at}`, '"};\n\u2028': 1, '': 2, 7: 3, toString: 4 });
      table.expectSame();
      table.expectFields(['after', '', 'toString']);
    }));

  it('keeps entries of more layouts than it has room for', () =>
    withDice(1, (dice) => {
      const table = new ModelledStore({ indexes: [{ on: 'n' }] }, dice);
      table.write({ id: 'wide', ['x'.repeat(5000)]: 1, n: 1 });
      for (const id of range(4300)) table.write(id % 50 ? { [`f${id}`]: id, id, n: id % 7 } : { id });
      table.expectSame(7);
      table.expectFields(['n', 'f4299', 'constructor']);
      table.expectPath(['eq', 'n', 1]);
      table.expectDisposal();
    }));

  it('compacts records of all sizes between changes, and then holds little garbage', () =>
    withDice(2, (dice) => {
      const { below, pick } = dice;
      const table = new ModelledStore({}, dice);
      table.account.limit = pick([1, Infinity]);
      const buffers = [];
      const held = () => buffers.reduce((sum, { byteLength }) => sum + byteLength, 0);
      const size = () => (below(150) ? below(pick([20, 3000])) : pick([100, 127, 129, 256, 1100]) * KIB);
      const churn = (id) => {
        const row = table.rowFor({ id });
        table.set(row, pick(SIDES), { id, bytes: new Uint8Array(size()).fill(id) }, pick([Infinity, id]));
        if (row.values[Side.pending] && below(2)) table.promote(row);
        if (below(10) === 0) table.set(row, pick(SIDES), undefined);
      };
      const { allocate } = Memory.prototype;
      Memory.prototype.allocate = function (bytes) {
        buffers.push(allocate.call(this, bytes));
        return buffers.at(-1);
      };
      try {
        for (let step = 0; step < 3000; step++) churn(below(1500));
        for (const row of [...table.byId.values()]) if (below(5)) table.drop(row);
        assert(table.store.fragmented);
        while (!table.slice('compact', 50)) churn(below(1500));
      } finally {
        Memory.prototype.allocate = allocate;
      }
      assert(!table.store.fragmented);
      table.expectSame();
      // The newest page, a spare one and a slab may be nearly empty.
      assert(held() < 1.5 * table.account.used + 2200 * KIB, `${held()} bytes for ${table.account.used}`);
      assert(table.dropAll(dice) < ABOUT_NOTHING);
      table.expectDisposal();
      assert.equal(held(), 0);
    }));

  it('keeps deep trees of long and short keys right under cursors that go on across changes', () =>
    withDice(1, (dice) => {
      const { below, pick } = dice;
      const table = new ModelledStore({ indexes: [{ on: 's', ordered: true }] }, dice);
      const text = () => (below(10) ? String(below(400)).padEnd(pick([3, 40, 480]), '.') : 'common');
      const write = (id) => table.write({ id, s: text() });
      range(1500).forEach(write);
      assert.equal(levelsOf(table.store.indexes[0].tree), 3);
      const meanwhile = (given) => {
        const row = below(3) ? table.rowFor({ id: below(1500) }) : given;
        if (below(3)) table.drop(row);
        else write(row.key);
        return [row];
      };
      for (const direction of ['desc', 'asc', 'desc']) {
        const options = { ordering: [{ path: 's', direction }] };
        assert.equal(table.expectPath(['gt', 's', '1'], options).order, 'exact');
        table.expectPath(['lte', 's', pick(['3', 'common'])], options, meanwhile);
      }
      table.expectSame(5);
      assert(table.dropAll(dice) < ABOUT_NOTHING);
    }));

  it('grows to trees of three levels and many id segments, and shrinks back to about nothing', () =>
    withDice(1, (dice) => {
      const { below } = dice;
      const COUNT = 23_000;
      const table = new ModelledStore({ indexes: [{ on: 'k' }] }, dice);
      const write = (at) =>
        table.write(
          { id: at % 2 ? at : `id${at}`, k: below(5), n: below(3000) },
          below(9) ? Infinity : below(99),
        );
      const expectAll = () => {
        table.expectSame(23);
        table.expectPath(['eq', 'k', below(5)]);
        table.expectPath(['gte', 'n', 2700], { ordering: [{ path: 'n', direction: 'desc' }] });
      };
      for (let at = 0; at < COUNT; at++) {
        write(at);
        if (at === COUNT / 2) table.addIndexes([{ on: 'n', ordered: true }]);
        if (at % 100 === 0) (write(below(at)), table.slice('buildIndexes', 4000));
      }
      table.finish('buildIndexes');
      assert.deepEqual(
        [table.store.order, ...table.store.indexes.map(({ tree }) => tree)].map(levelsOf),
        [3, 3, 3],
      );
      expectAll();

      // The oldest go as from a queue, and then most others at random.
      const full = table.account.used;
      table.inOrder().forEach((row, at) => (at < COUNT / 3 || below(8)) && table.drop(row));
      table.finish('compact');
      assert(table.account.used < full / 2, `${table.account.used} of ${full} bytes are left`);
      for (let step = 0; step < 1000; step++) write(below(COUNT));
      expectAll();
      table.takeExpired(Infinity);
      assert.equal(table.store.nextExpiry, Infinity);
      assert(table.dropAll(dice) < ABOUT_NOTHING);
      table.expectDisposal();
    }));
});
