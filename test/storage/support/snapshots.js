// Brings about snapshots as a user does: by writing enough.
import { defineType } from 'tuplegrid';
import { idsOn } from '../../support/backends.js';
import { until } from '../../support/waiting.js';
import { filesOf } from './directories.js';

const Filler = defineType('Filler', { id: 'id' });

/** Adds 5 MB to a partition's log, and nothing to its entries. */
export async function outgrowLog(space, partition = 0) {
  const [id] = idsOn(space, partition);
  const entry = { id, bytes: new Uint8Array(250_000) };
  await Promise.all([
    ...Array.from({ length: 20 }, () => space.write(Filler, entry)),
    space.takeById(Filler, id),
  ]);
}

/** Gives a function that says whether a newer snapshot has replaced the present one. */
export function watchSnapshot(directory, partition = 0) {
  const old = [...filesOf(directory, 'snapshot', partition), ...filesOf(directory, 'log', partition)];
  return () => {
    const now = [...filesOf(directory, 'snapshot', partition), ...filesOf(directory, 'log', partition)];
    return now.length === 2 && !now.some((path) => old.includes(path));
  };
}

export async function takeSnapshot(space, directory, partition = 0) {
  const replaced = watchSnapshot(directory, partition);
  await outgrowLog(space, partition);
  await until(replaced, 'a snapshot');
}
