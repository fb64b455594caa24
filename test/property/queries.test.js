// Any template gives the same answer with indexes, without them and from a naive filter, while transactions are open.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { ReadModifiers, defineType, openSpace } from 'tuplegrid';
import { compare, fields, formula, path, satisfies, templateOf, valueAt } from './naive-templates.js';
import { check } from './seeded.js';

const { DIRTY_READ, READ_COMMITTED, REPEATABLE_READ, EXCLUSIVE_READ_LOCK } = ReadModifiers;

const index = fc.record({ on: fc.uniqueArray(path, { minLength: 1, maxLength: 2 }), ordered: fc.boolean() });
const anyIndexes = fc.array(index, { minLength: 1, maxLength: 6 });
const orderedIndexes = fc.subarray(
  ['n', 's', ['n', 's'], ['s', 'n'], ['a', 'n']].map((on) => ({ on, ordered: true })),
  { minLength: 2 },
);

/** Actor 0 works outside a transaction. */
const step = fc.record({
  actor: fc.constantFrom(0, 0, 1, 2),
  action: fc.oneof(
    { weight: 12, arbitrary: fc.constant('write') },
    { weight: 3, arbitrary: fc.constant('take') },
    fc.constantFrom('read', 'read', 'commit', 'abort'),
  ),
  id: fc.nat(15),
  fields,
});

const sortKey = fc.tuple(fc.oneof(path, fc.constantFrom('n', 's')), fc.constantFrom('asc', 'desc'));
const question = fc.record({
  actor: fc.nat(2),
  formula,
  order: fc.uniqueArray(sortKey, { maxLength: 2, selector: ([path]) => path }),
  limit: fc.option(fc.nat(5), { nil: undefined, freq: 3 }),
});

const scenario = fc.record({
  partitions: fc.constantFrom(1, 1, 3),
  indexes: fc.oneof(anyIndexes, orderedIndexes),
  indexedFrom: fc.nat(60),
  steps: fc.array(step, { maxLength: 60, size: 'max' }),
  questions: fc.array(question, { minLength: 1, maxLength: 10, size: 'max' }),
});

/** Each id's committed value, and what the transaction that holds it has done. */
class Model {
  rows = Array.from({ length: 16 }, () => ({}));

  /** Gives false for a step that would have to wait. */
  apply({ actor, action, id, fields }) {
    if (action === 'commit' || action === 'abort') {
      this.rows = this.rows.map((row) =>
        row.holder === actor ? { value: action === 'commit' && row.changed ? row.pending : row.value } : row,
      );
      return actor > 0;
    }
    const row = this.rows[id];
    if (row.holder && row.holder !== actor) return false;
    if (action !== 'write' && !this.seen(row, actor)) return false;
    const next = action === 'write' ? { id, ...fields } : undefined;
    if (actor > 0) row.holder = actor;
    if (action !== 'read') Object.assign(row, actor > 0 ? { changed: true, pending: next } : { value: next });
    return true;
  }

  seen(row, actor, modifiers) {
    return row.changed && (row.holder === actor || modifiers === DIRTY_READ) ? row.pending : row.value;
  }

  /** The matches that the actor can have, and those that another's lock keeps from it. */
  matches({ actor, formula }, modifiers) {
    const [free, locked] = [[], []];
    for (const row of this.rows) {
      const entry = this.seen(row, actor, modifiers);
      if (!entry || !satisfies(entry, formula)) continue;
      const conflicts = modifiers === EXCLUSIVE_READ_LOCK || (modifiers === REPEATABLE_READ && row.changed);
      (conflicts && row.holder && row.holder !== actor ? locked : free).push(entry);
    }
    return { free, locked };
  }
}

const byId = (entries) => entries.toSorted((a, b) => a.id - b.id);

function comparator(order) {
  return (a, b) =>
    order.reduce(
      (result, [path, direction]) =>
        result || compare(valueAt(a, path), valueAt(b, path)) * (direction === 'asc' ? 1 : -1),
      0,
    );
}

/** Ties may come in any order, so this checks that the answer is one of the right ones. */
function assertFirstOf(answer, matches, { order, limit }) {
  const best = matches.toSorted(comparator(order)).slice(0, limit);
  assert.equal(answer.length, best.length);
  assert.deepEqual(
    byId(answer),
    matches.filter(({ id }) => answer.some((entry) => entry.id === id)),
  );
  answer.forEach((entry, at) =>
    assert.ok(comparator(order)(entry, best[at]) === 0, `place ${at} is out of order`),
  );
}

async function play(space, { indexes, indexedFrom, steps }) {
  const [Plain, Indexed] = [defineType('Plain', { id: 'id' }), defineType('Indexed', { id: 'id' })];
  const addIndexes = () => space.count(defineType('Indexed', { id: 'id', indexes }), {});
  const model = new Model();
  const actors = [space, await space.begin(), await space.begin()];
  for (const [at, step] of steps.entries()) {
    if (at === indexedFrom) await addIndexes();
    if (!model.apply(step)) continue;
    const { actor, action, id, fields } = step;
    if (action === 'commit' || action === 'abort') {
      await actors[actor][action]();
      actors[actor] = await space.begin();
      continue;
    }
    for (const type of [Plain, Indexed]) {
      await (action === 'write'
        ? actors[actor].write(type, { id, ...fields })
        : actors[actor][`${action}ById`](type, id));
    }
  }
  await addIndexes();
  return { model, actors, types: [Plain, Indexed] };
}

const optionsOf = ({ order, limit }) => ({ orderBy: Object.fromEntries(order), limit, timeout: 0 });

async function askWithoutLocks({ model, actors, types }, question, modifiers) {
  const [asker, template] = [actors[question.actor], templateOf(question.formula)];
  const { free } = model.matches(question, modifiers);
  const answers = [];
  for (const type of types) {
    answers.push(await asker.readMultiple(type, template, { ...optionsOf(question), modifiers }));
    assertFirstOf(answers.at(-1), free, question);
    assert.equal(await asker.count(type, template, { modifiers }), free.length);
    const walked = [];
    for await (const entry of asker.iterate(type, template, { modifiers, batch: 3 })) walked.push(entry);
    assert.deepEqual(byId(walked), free);
  }
  if (question.order.length > 0) assert.deepEqual(answers[1], answers[0]);
}

/** Each call is made in a transaction of its own, so that it leaves no lock for the next. */
async function askWithLocks(space, { model, types }, question, modifiers) {
  const template = templateOf(question.formula);
  const { free, locked } = model.matches({ ...question, actor: 3 }, modifiers);
  for (const type of types) {
    const tx = await space.begin();
    const answer = await tx
      .readMultiple(type, template, { ...optionsOf(question), modifiers })
      .catch((error) => error);
    await tx.abort();
    if (Array.isArray(answer)) assertFirstOf(answer, byId([...free, ...locked]), question);
    else assert.ok(answer.code === 'LOCK_TIMEOUT' && locked.length > 0, answer);
    for (const { id } of locked)
      assert.ok(!Array.isArray(answer) || !answer.some((entry) => entry.id === id));
    if (modifiers !== EXCLUSIVE_READ_LOCK) continue;
    const taker = await space.begin();
    assertFirstOf(await taker.takeMultiple(type, template, optionsOf(question)), free, question);
    await taker.abort();
  }
}

describe('a template', () => {
  it('gives the same answer with indexes, without them and from a naive filter', () =>
    check(
      120,
      fc.asyncProperty(scenario, async (given) => {
        const space = await openSpace({ partitions: given.partitions });
        try {
          const world = await play(space, given);
          for (const question of given.questions) {
            await askWithoutLocks(world, question, READ_COMMITTED);
            await askWithoutLocks(world, question, DIRTY_READ);
            await askWithLocks(space, world, question, REPEATABLE_READ);
            await askWithLocks(space, world, question, EXCLUSIVE_READ_LOCK);
          }
        } finally {
          await space.close();
        }
      }),
    ));
});
