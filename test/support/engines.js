// Engines that a test can look into, on a clock that it controls.
import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { openSpace } from 'tuplegrid';
import { Engine } from '../../dist/space/engine/engine.js';
import { defaultSlicing } from '../../dist/space/engine/slicing/slicer.js';
import { systemRuntime } from '../../dist/space/model/runtime.js';
import { fakeClock } from './fake-clock.js';

/** Runs `body` on an embedded space with a fake clock. `engines` fills as its partitions are first used. */
export async function withGlassSpace(partitions, body) {
  const clock = fakeClock();
  const engines = new Set();
  const { now, wallNow, setTimer, random } = systemRuntime;
  const { open } = Engine.prototype;
  Object.assign(systemRuntime, {
    now: clock.now,
    wallNow: clock.wallNow,
    setTimer: clock.setTimer,
    random: clock.random,
  });
  Engine.prototype.open = function (...args) {
    engines.add(this);
    return open.apply(this, args);
  };
  let space;
  try {
    space = await openSpace({ partitions });
    const crashes = [];
    space.on('error', (error) => crashes.push(error));
    await body({ space, clock, engines }).finally(() => {
      if (crashes.length > 0) throw crashes[0];
    });
  } finally {
    Object.assign(systemRuntime, { now, wallNow, setTimer, random });
    Engine.prototype.open = open;
    await space?.close();
  }
}

/** Long work that takes more slices than this on a test's data will never end. */
const MAX_SLICES = 1_000_000;

/**
 * One engine with no client in front. `send` gives an object that gains a `result` or an `error`. Long work goes on only
 * in `runSlices`, which runs that many slices, or all that are due. `units` and `sizes` replace the default slicing's.
 */
export function bareEngine({ units = defaultSlicing.units(), ...sizes } = {}) {
  const turns = [];
  const slicing = { ...defaultSlicing, ...sizes, units: () => units, soon: (task) => void turns.push(task) };
  function runSlices(count = Infinity) {
    for (let done = 0; done < count && turns.length > 0; done++) {
      if (done === MAX_SLICES) expect.fail('Long work goes on without end.');
      turns.shift()();
    }
  }
  const clock = fakeClock();
  const crashed = (error) => {
    throw error;
  };
  const engine = new Engine({
    partition: 0,
    partitions: 1,
    history: 'history',
    runtime: clock,
    slicing,
    idle() {},
    crashed,
  });
  function connect(key) {
    const answers = [undefined];
    const settle = (field) => (callId, value) => {
      expect(answers[callId], 'a call is answered once').to.deep.equal({});
      answers[callId][field] = value;
    };
    const session = engine.open(key, { resolve: settle('result'), reject: settle('error') });
    return {
      send(kind, args) {
        const checked = kind.args.unpack(args);
        const callId = answers.push({}) - 1;
        engine.handle(session, callId, kind, checked);
        return answers[callId];
      },
      close: () => engine.closeSession(session),
    };
  }
  return { engine, clock, connect, runSlices };
}

/** Lets the long work of an embedded space's engines finish. */
export async function finishLongWork(engines) {
  for (let turns = 0; [...engines].some(({ slicer }) => !slicer.idle); turns++) {
    if (turns === MAX_SLICES) expect.fail('Long work goes on without end.');
    await turn();
  }
}

/** No transaction, lock, waiter or empty row is left. */
export function expectNothingLeft({ tables, transactions, scheduler }) {
  expect(
    [transactions.open.size, transactions.endings.staged.size, scheduler.inTransactions.size],
    'transactions and their calls',
  ).to.deep.equal([0, 0, 0]);
  for (const table of tables.byName.values()) {
    const { waitingReaders: readers, waitingTakers: takers, predicates, phantomChecks, heldWrites } = table;
    const { rows, holders } = table;
    const locked = idsIn(table).filter((id) => table.holdersOf(id));
    expect(
      locked.map((id) => rows.keyOf(id)),
      'rows that are locked',
    ).to.deep.equal([]);
    const waiters = [
      readers.size,
      takers.size,
      predicates.size + phantomChecks.size,
      heldWrites.size,
      holders.prepared + holders.releasing,
    ];
    expect(waiters, 'waiters, predicates and prepared rows').to.deep.equal([0, 0, 0, 0, 0]);
    expect([rows.size, rows.order.size], 'the counts of entries').to.deep.equal([
      rows.rowCount,
      rows.rowCount,
    ]);
  }
}

/** The ids of a table's rows that have a value, oldest first. */
export function idsIn({ rows }) {
  const ids = [];
  for (let cursor = rows.scan(), id; (id = cursor.next()) >= 0;) ids.push(id);
  return ids;
}
