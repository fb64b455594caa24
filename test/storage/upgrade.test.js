// A directory of format 1 goes on in format 2, whatever happens on the way.
import { readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { defineType, openSpace } from 'tuplegrid';
import { idsOn } from '../support/backends.js';
import { expectSettled } from '../support/commit-steps.js';
import { rejection } from '../support/waiting.js';
import { withSpace } from './support/damage.js';
import { contentsOf, copyOf, filesOf, formatOf, framesOf } from './support/directories.js';
import { Faults, collectWarnings, untilAccepted } from './support/faults.js';
import { expectSample } from './support/sample.js';
import { inTinySlices, kindsIn } from './support/slices.js';
import { takeSnapshot } from './support/snapshots.js';

const Wallet = defineType('Wallet', { id: 'id' });
const Note = defineType('Note', { id: 'id' });
const PARTITIONS = [0, 1, 2];

const oldDirectory = (name) =>
  copyOf(fileURLToPath(new URL(`../fixtures/format-1/${name}`, import.meta.url)));
const inSpace = (data, work) => withSpace({ data, partitions: 3 }, work);
const logsIn = (data) => PARTITIONS.flatMap((partition) => filesOf(data, 'log', partition));
const walletsOf = (space) => ({ Account: Wallet, ids: PARTITIONS.map((at) => idsOn(space, at)[0]) });

function writeNotes(space) {
  const ids = PARTITIONS.flatMap((partition) => idsOn(space, partition, 2));
  return space.writeMultiple(
    Note,
    ids.map((id) => ({ id })),
  );
}

function expectNoNewRecordsInOldLogs(data) {
  for (const path of logsIn(data).filter((path) => formatOf(path) === 1))
    expect(kindsIn(framesOf(path, 1).slice(1)).join(), path).not.to.match(/staged|decided/);
}

describe('a directory of format 1', function () {
  this.timeout(90_000);
  collectWarnings();

  it('gets a new manifest and new logs, and loses its old files with the next snapshot', async () => {
    const data = oldDirectory('log');
    const old = new Map(logsIn(data).map((path) => [path, readFileSync(path)]));
    await inTinySlices(() => inSpace(data, writeNotes));
    expect(formatOf(join(data, 'tuplegrid.json'))).to.equal(2);
    for (const partition of PARTITIONS)
      expect(kindsIn(framesOf(filesOf(data, 'log', partition).at(-1)).slice(1))).to.include('staged');
    for (const [path, bytes] of old) expect(readFileSync(path).indexOf(bytes), path).to.equal(0);
    expectNoNewRecordsInOldLogs(data);

    await inSpace(data, async (space) => {
      for (const partition of PARTITIONS) await takeSnapshot(space, data, partition);
    });
    expect(readdirSync(data).map((name) => formatOf(join(data, name)))).to.deep.equal(Array(7).fill(2));
    await inSpace(data, async (space) => {
      await expectSample(space);
      expect(await space.count(Note, {})).to.equal(6);
    });
  });

  it('is left as it was if one of its partitions is refused', async () => {
    const data = oldDirectory('log');
    rmSync(filesOf(data, 'log', 2)[0]);
    const before = contentsOf(data);
    await rejection(openSpace({ data, partitions: 3 }), 'STORAGE_ERROR');
    expect(contentsOf(data)).to.deep.equal(before);
  });

  it('can be read on a full disk, and goes on once there is room', async () => {
    const data = oldDirectory('log');
    const faults = new Faults(data);
    faults.fail('append', /./);
    await inSpace(data, async (space) => {
      expect(await space.count(defineType('Odd', { id: 'id' }), {})).to.equal(7);
      await rejection(space.write(Wallet, { id: 'new' }), 'STORAGE_ERROR');
      faults.mend();
      await untilAccepted(() => space.write(Wallet, { id: 'new' }));
    });
    await inSpace(data, async (space) => {
      await expectSample(space);
      expect(await space.readById(Wallet, 'new')).to.deep.equal({ id: 'new' });
    });
    expect(formatOf(join(data, 'tuplegrid.json'))).to.equal(2);
  });

  // Its prepared transaction counts as large here, so that one is staged anew before it is committed.
  it('opens whole after a crash at each operation of its upgrade', () =>
    inTinySlices(async () => {
      const data = oldDirectory('snapshot');
      const faults = new Faults(data);
      const crashes = new Map();
      faults.before = (operation, name) => {
        const state = JSON.stringify({ ...contentsOf(data), lock: undefined });
        if (!crashes.has(state)) crashes.set(state, { at: `${operation} ${name}`, copy: copyOf(data) });
      };
      await inSpace(data, (space) => expectSettled(space, walletsOf(space), 'committed'));
      expect(kindsIn(logsIn(data).flatMap((path) => framesOf(path, formatOf(path)).slice(1)))).to.include(
        'decided',
      );
      const recover = async ({ at, copy }) => {
        await inSpace(copy, async (space) => {
          await expectSettled(space, walletsOf(space), 'committed');
          await writeNotes(space);
        });
        expectNoNewRecordsInOldLogs(copy);
        expect(formatOf(join(copy, 'tuplegrid.json')), at).to.equal(2);
        expect(await inSpace(copy, (space) => space.count(Note, {})), at).to.equal(6);
      };
      expect(crashes.size).to.be.above(10);
      await Promise.all([...crashes.values()].map(recover));
    }));
});
