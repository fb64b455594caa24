// Small directories to tear and damage, and what recovery must then do.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { defineType, openSpace } from 'tuplegrid';
import { rejection } from '../../support/waiting.js';
import { contentsOf, filesOf, framesOf, newDirectory } from './directories.js';
import { takeSnapshot } from './snapshots.js';

export const Thing = defineType('Thing', { id: 'id', fifo: true });
export const idsIn = async (space) => (await space.readMultiple(Thing, {})).map(({ id }) => id);
export const lastLog = (data) => filesOf(data, 'log').at(-1);
export const batchesOf = (path) =>
  framesOf(path)
    .slice(1)
    .filter(({ payload }) => payload.length > 0);

export async function withSpace(options, work) {
  const space = await openSpace(options);
  return work(space).finally(() => space.close());
}

export function edit(path, change) {
  const bytes = readFileSync(path);
  writeFileSync(path, change(bytes) ?? bytes);
}

export const flip = (path, at) => edit(path, (bytes) => void (bytes[at] ^= 1 << (at % 8)));

/** Gives the message. */
export async function expectRefusal(data, ...mentions) {
  const before = contentsOf(data);
  const { message } = await rejection(
    openSpace({ data }).then((space) => space.close()),
    'STORAGE_ERROR',
  );
  for (const mention of mentions) expect(message).to.include(mention);
  expect(contentsOf(data)).to.deep.equal(before);
  return message;
}

/** Entry 1 is in a snapshot. The log has 2, then 3 and 4 in one transaction. It was closed. */
export async function closedDirectory() {
  const data = newDirectory();
  await withSpace({ data }, async (space) => {
    await space.write(Thing, { id: 1 });
    await takeSnapshot(space, data);
    await space.write(Thing, { id: 2 });
    await space.writeMultiple(Thing, [{ id: 3 }, { id: 4 }]);
  });
  return data;
}

/** What is left must also take a change and come back again. */
export async function expectRecovered(data, ids) {
  await withSpace({ data }, async (space) => {
    expect(await idsIn(space)).to.deep.equal(ids);
    await space.write(Thing, { id: 'next' });
  });
  expect(await withSpace({ data }, idsIn)).to.deep.equal([...ids, 'next']);
}
