// Plays an anomaly's script. A step that has to wait stays parked, with its transaction's later steps behind
// it, and the other transactions go on. No clock is involved: the space itself says who is waiting.
import { readdirSync } from 'node:fs';
import { openSpace } from 'tuplegrid';
import { freshType, idsOn } from '../support/backends.js';
import { until } from '../support/waiting.js';

export const LEVELS = ['READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE'];

const DIRECTORY = new URL('anomalies/', import.meta.url);
export const SCRIPTS = await Promise.all(
  readdirSync(DIRECTORY).map(async (file) => (await import(new URL(file, DIRECTORY))).default),
);

/** What a script can do. Entries x and y start at 10 and 20; p and q are absent. With two partitions, y and q live apart. */
function verbs(space, type, target) {
  const [[x, p], [y, q]] = [idsOn(space, 0, 2), idsOn(space, 1, 2, 1000)];
  const ids = { x, y, p, q };
  return {
    read: async (name) => (await target.readById(type, ids[name]))?.value,
    write: (name, value) => target.write(type, { id: ids[name], value }),
    count: (condition) => target.count(type, { value: condition }),
    commit: () => target.commit(),
    abort: () => target.abort(),
  };
}

/** Gives `occurs`, or what prevented the anomaly: a `deadlock`, that a step `waits`, or that the change stayed `unseen`. */
export async function play(script, { isolation, partitions }) {
  const space = await openSpace({ partitions, lockTimeout: 20_000 });
  try {
    const type = freshType();
    const outside = verbs(space, type, space);
    await Promise.all([outside.write('x', 10), outside.write('y', 20)]);
    const seen = {};
    const actors = {};
    for (const [name] of script.steps) actors[name] ??= { tx: await space.begin({ isolation }), pending: 0 };
    let waited = false;
    let deadlocked = false;

    const allIdleOrWaiting = async () => {
      const busy = Object.values(actors).filter(({ pending }) => pending > 0);
      const waiting = (await space.transactions()).filter(({ waitsFor }) => waitsFor.length > 0);
      waited ||= waiting.length > 0;
      return busy.every(({ tx }) => waiting.some(({ id }) => id === tx.id));
    };
    for (const [name, step, label] of script.steps) {
      const actor = actors[name];
      actor.pending++;
      actor.done = Promise.resolve(actor.done)
        .then(async () => {
          if (actor.tx.status !== 'active') return;
          const result = await step(verbs(space, type, actor.tx), seen);
          if (label) seen[label] = result;
        })
        .catch((error) => {
          if (error.code !== 'DEADLOCK') throw error;
          deadlocked = true;
        })
        .finally(() => actor.pending--);
      await until(allIdleOrWaiting);
    }
    await Promise.all(Object.values(actors).map(({ done }) => done));

    const committed = Object.values(actors).every(({ tx }) => tx.status === 'committed');
    const final = { x: await outside.read('x'), y: await outside.read('y') };
    if (script.occurred({ ...seen, committed, final })) return 'occurs';
    return deadlocked ? 'deadlock' : waited ? 'waits' : 'unseen';
  } finally {
    await space.close();
  }
}
