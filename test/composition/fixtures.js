import { freshType, idsOn } from '../support/backends.js';

/** A type, and ids for it on the first three partitions. */
export function spread(space) {
  return {
    T: freshType(),
    a: idsOn(space, 0)[0],
    b: idsOn(space, 1, 1, 100)[0],
    c: idsOn(space, 2, 1, 200)[0],
  };
}

export async function idsIn(space, type) {
  return (await space.readMultiple(type, {}, { orderBy: { id: 'asc' } })).map(({ id }) => id);
}

/** A participant that notes each hook in `log`, and then runs its namesake in `hooks`. */
export function recorder(log, name, hooks = {}) {
  const names = [
    'startTransaction',
    'readyToVote',
    'voteForCommit',
    'commitTransaction',
    'abortTransaction',
    'finishTransaction',
  ];
  const noting =
    (hook) =>
    (tx, ...rest) => {
      log.push([name, hook.replace('Transaction', ''), ...rest].join(' '));
      return hooks[hook]?.(tx, ...rest);
    };
  return { ...hooks, ...Object.fromEntries(names.map((hook) => [hook, noting(hook)])) };
}

/** A promise that the test resolves. */
export function latch() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

export function fail(message) {
  throw new Error(message);
}
