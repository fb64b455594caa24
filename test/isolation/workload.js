// Random concurrent SERIALIZABLE transactions. Each kind of step says how to run it on a space, and what it
// must give on a plain Map of id to value; `model` returns whether the recorded result is right, and applies the step.
import { isDeepStrictEqual as same } from 'node:util';
import fc from 'fast-check';
import { WriteModifiers, and, gte, lt, openSpace } from 'tuplegrid';
import { freshType } from '../support/backends.js';

const IDS = 8;
const VALUES = 12;

const within = ({ from, width }) => ({ value: and(gte(from), lt(from + width)) });
const matches = (state, { from, width }) =>
  [...state]
    .filter(([, value]) => value >= from && value < from + width)
    .map(([id, value]) => ({ id, value }));
const byId = (entries) => entries.toSorted((a, b) => a.id - b.id);
const entryOf = (state, id) => (state.has(id) ? { id, value: state.get(id) } : null);
const codeOf = (call, code) =>
  call.then(
    () => 'done',
    (error) => (error.code === code ? code : Promise.reject(error)),
  );
const remove = (state, entries) => entries.every(({ id }) => state.delete(id));
const listOf = (entry) => (entry ? [entry] : []);

/** Any `limit` of the matches will do; with an order, any that have the first values. */
function isSelection(state, step, result, order) {
  const all = matches(state, step);
  if (result.length !== Math.min(step.limit, all.length)) return false;
  if (!result.every((entry) => all.some((match) => same(match, entry)))) return false;
  const values = all.map(({ value }) => value).sort((a, b) => (order === 'asc' ? a - b : b - a));
  return !order || result.every(({ value }, at) => value === values[at]);
}

export const KINDS = {
  readById: {
    run: (tx, T, { id }) => tx.readById(T, id),
    model: (state, { id }, result) => same(result, entryOf(state, id)),
  },
  readRange: {
    run: (tx, T, step) => tx.readMultiple(T, within(step)),
    model: (state, step, result) => same(byId(result), byId(matches(state, step))),
  },
  iterate: {
    async run(tx, T, step) {
      const entries = [];
      for await (const entry of tx.iterate(T, within(step), { batch: step.limit })) entries.push(entry);
      return entries;
    },
    model: (state, step, result) => same(byId(result), byId(matches(state, step))),
  },
  count: {
    run: (tx, T, step) => tx.count(T, within(step)),
    model: (state, step, result) => result === matches(state, step).length,
  },
  readOne: {
    run: (tx, T, step) => tx.read(T, within(step)),
    model: (state, step, result) => isSelection(state, { ...step, limit: 1 }, listOf(result)),
  },
  readSome: {
    run: (tx, T, step) => tx.readMultiple(T, within(step), { limit: step.limit }),
    model: (state, step, result) => isSelection(state, step, result),
  },
  readFirst: {
    run: (tx, T, step) =>
      tx.readMultiple(T, within(step), { limit: step.limit, orderBy: { value: step.order } }),
    model: (state, step, result) => isSelection(state, step, result, step.order),
  },
  takeById: {
    run: (tx, T, { id }) => tx.takeById(T, id),
    model: (state, { id }, result) => same(result, entryOf(state, id)) && remove(state, listOf(result)),
  },
  takeOne: {
    run: (tx, T, step) => tx.take(T, within(step)),
    model: (state, step, result) =>
      isSelection(state, { ...step, limit: 1 }, listOf(result)) && remove(state, listOf(result)),
  },
  takeSome: {
    run: (tx, T, step) => tx.takeMultiple(T, within(step), { limit: step.limit }),
    model: (state, step, result) => isSelection(state, step, result) && remove(state, result),
  },
  takeFirst: {
    run: (tx, T, step) =>
      tx.takeMultiple(T, within(step), { limit: step.limit, orderBy: { value: step.order } }),
    model: (state, step, result) => isSelection(state, step, result, step.order) && remove(state, result),
  },
  write: {
    run: (tx, T, { id, value }) => tx.write(T, { id, value }),
    model: (state, { id, value }) => Boolean(state.set(id, value)),
  },
  insert: {
    run: (tx, T, { id, value }) =>
      codeOf(tx.write(T, { id, value }, { modifiers: WriteModifiers.WRITE_ONLY }), 'ENTRY_EXISTS'),
    model: (state, { id, value }, result) =>
      state.has(id) ? result === 'ENTRY_EXISTS' : result === 'done' && Boolean(state.set(id, value)),
  },
  insertTwo: {
    run: (tx, T, { id, value }) =>
      codeOf(
        tx.writeMultiple(
          T,
          [
            { id, value },
            { id: (id + 1) % IDS, value },
          ],
          { modifiers: WriteModifiers.WRITE_ONLY },
        ),
        'ENTRY_EXISTS',
      ),
    model(state, { id, value }, result) {
      if (state.has(id) || state.has((id + 1) % IDS)) return result === 'ENTRY_EXISTS';
      state.set(id, value).set((id + 1) % IDS, value);
      return result === 'done';
    },
  },
  move: {
    run: (tx, T, step) => tx.change(T, within(step), { $set: { value: step.value } }),
    model(state, step, result) {
      const all = matches(state, step);
      for (const { id } of all) state.set(id, step.value);
      return result === all.length;
    },
  },
  moveExactlyOne: {
    run: (tx, T, step) =>
      codeOf(
        tx.change(T, within(step), { $set: { value: step.value } }, { expect: 1 }),
        'PRECONDITION_FAILED',
      ),
    model(state, step, result) {
      const all = matches(state, step);
      if (all.length === 1) state.set(all[0].id, step.value);
      return result === (all.length === 1 ? 'done' : 'PRECONDITION_FAILED');
    },
  },
};

const step = fc.record({
  kind: fc.constantFrom(...Object.keys(KINDS), 'write', 'write', 'write'),
  id: fc.nat(IDS - 1),
  value: fc.nat(VALUES - 1),
  from: fc.nat(VALUES - 3),
  width: fc.integer({ min: 1, max: 6 }),
  limit: fc.integer({ min: 1, max: 3 }),
  order: fc.constantFrom('asc', 'desc'),
  // How many turns of the event loop it lets pass first. This is what varies the interleaving.
  turns: fc.nat(3),
});

const workload = fc.record({
  index: fc.constantFrom([], [{ on: 'value' }], [{ on: 'value', ordered: true }]),
  initial: fc.uniqueArray(fc.tuple(fc.nat(IDS - 1), fc.nat(VALUES - 1)), {
    selector: ([id]) => id,
    maxLength: 6,
  }),
  transactions: fc.array(
    fc.record({
      steps: fc.array(step, { minLength: 2, maxLength: 4 }),
      aborts: fc.nat(9).map((n) => n === 0),
    }),
    { minLength: 4, maxLength: 6 },
  ),
});

/** Gives the history: the states before and after, and each committed transaction's steps, results and times. */
export async function runWorkload(seed, partitions) {
  const [{ index, initial, transactions }] = fc.sample(workload, { seed, numRuns: 1, unbiased: true });
  const space = await openSpace({ partitions, lockTimeout: 20_000 });
  const T = freshType({ id: 'id', indexes: index });
  const onPurpose = new Error('aborted on purpose');
  const committed = [];
  let clock = 0;

  async function run({ steps, aborts }) {
    let began;
    const attempt = async (tx) => {
      began = clock++;
      const done = [];
      for (const step of steps) {
        for (let turn = 0; turn < step.turns; turn++) await new Promise(setImmediate);
        done.push({ ...step, result: await KINDS[step.kind].run(tx, T, step) });
      }
      if (aborts) throw onPurpose;
      return done;
    };
    try {
      const done = await space.transaction(attempt, { isolation: 'SERIALIZABLE' });
      committed.push({ steps: done, began, ended: clock++ });
    } catch (error) {
      if (error !== onPurpose) throw error;
    }
  }

  try {
    await space.writeMultiple(
      T,
      initial.map(([id, value]) => ({ id, value })),
    );
    await Promise.all(transactions.map(run));
    const final = (await space.readMultiple(T, {})).map(({ id, value }) => [id, value]);
    return { initial, committed, final };
  } catch (cause) {
    throw new Error(`seed ${seed} on ${partitions} partitions: ${cause.message}`, { cause });
  } finally {
    await space.close();
  }
}
