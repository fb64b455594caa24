// Writes a fixture of the present format into a new directory. That of a released format is never made again.
import { cpSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { defineType, openSpace } from 'tuplegrid';
import { systemRuntime } from '../../../dist/space/model/runtime.js';
import { idsOn } from '../../support/backends.js';
import { beginTransfer } from '../../support/commit-steps.js';
import { atRest, newDirectory } from '../support/directories.js';
import { Faults, untilAccepted, whenLogged } from '../support/faults.js';
import { writeSample } from '../support/sample.js';
import { takeSnapshot } from '../support/snapshots.js';

const target = process.argv[2];
const Wallet = defineType('Wallet', { id: 'id' });
const setYear = (year) => (systemRuntime.wallNow = () => Date.UTC(year, 0) + performance.now());

/** `interrupt` commits a transfer, and calls `save` in the middle of it. */
async function make(name, { prepare, interrupt }) {
  setYear(2500); // So that its leases and kept outcomes are still running whenever it is opened.
  const data = newDirectory();
  const faults = new Faults(data);
  const space = await openSpace({ data, partitions: 3 });
  const ids = [0, 1, 2].map((partition) => idsOn(space, partition)[0]);
  await writeSample(space);
  await space.writeMultiple(
    Wallet,
    ids.map((id) => ({ id, balance: 100 })),
  );
  await prepare({ data, faults, space, ids });

  setYear(2001); // And so that this one has run out.
  await space.write(Wallet, { id: 'expired' }, { lease: 3_600_000 });
  await atRest(data, 3);
  const tx = await beginTransfer(space, { Account: Wallet, ids });
  await interrupt({
    data,
    faults,
    space,
    tx,
    save: () => cpSync(data, join(target, name), { recursive: true }),
  });
  rmSync(join(target, name, 'lock'));
  await space.close();
}

mkdirSync(target);

await make('log', {
  // After a failed write a partition begins a new log. With no snapshot to replace it, the sealed one stays.
  async prepare({ data, faults, space, ids }) {
    await atRest(data, 3);
    faults.fail('append', /^p0.*log$/, 1);
    faults.fail('open', /snapshot/);
    await untilAccepted(() => space.write(Wallet, { id: ids[0], balance: 100 }));
  },
  interrupt({ data, faults, tx, save }) {
    whenLogged(faults, data, 1, tx.id, save);
    return tx.commit();
  },
});

await make('snapshot', {
  async prepare({ data, space }) {
    for (const partition of [0, 2]) await takeSnapshot(space, data, partition);
  },
  async interrupt({ data, faults, space, tx, save }) {
    const decision = faults.hold('sync', /^p0.*log$/);
    const commit = tx.commit();
    await decision.reached;
    await takeSnapshot(space, data, 1);
    save();
    decision.release();
    await commit;
  },
});
