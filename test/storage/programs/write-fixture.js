// Writes a stored fixture of the present format into the directory that it is given. A released fixture never changes.
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineType, openSpace } from 'tuplegrid';
import { Engine } from '../../../dist/space/engine/engine.js';
import { RecordKind } from '../../../dist/space/engine/records/log-records.js';
import { Gate } from '../../../dist/space/engine/slicing/gate.js';
import { DurablePartition } from '../../../dist/space/log/durable-partition.js';
import { systemRuntime } from '../../../dist/space/model/runtime.js';
import { idsOn } from '../../support/backends.js';
import { atRest, newDirectory } from '../support/directories.js';
import { Faults } from '../support/faults.js';
import { writeSample } from '../support/sample.js';
import { inTinySlices } from '../support/slices.js';

const CENTURY_MS = 100 * 365 * 24 * 3_600_000;
const Part = defineType('Part', { id: 'id' });

const durables = [];
const engines = [];
const { start } = DurablePartition.prototype;
DurablePartition.prototype.start = function (recovered) {
  durables.push(this);
  return start.call(this, recovered);
};
const { activate } = Engine.prototype;
Engine.prototype.activate = function (sink) {
  engines.push(this);
  return activate.call(this, sink);
};

/** Stops a partition's long work for good, once it has logged `count` records of a kind. */
function stopAfter(partition, kind, count) {
  const { slicer, recorder } = engines[partition];
  const { sink } = recorder;
  const { record } = sink;
  return new Promise((resolve) => {
    sink.record = (logged, urgency) => {
      record.call(sink, logged, urgency);
      if (logged.kind === kind && --count === 0) resolve((slicer.slicing = { ...slicer.slicing, soon() {} }));
    };
  });
}

// Leases and kept outcomes must outlast any test that reads the fixture.
const { wallNow } = systemRuntime;
systemRuntime.wallNow = (now) => wallNow(now) + CENTURY_MS;

const data = newDirectory();
const faults = new Faults(data);
const space = await openSpace({ data, partitions: 3 });
await writeSample(space);
const ids = [0, 1, 2].map((partition) => idsOn(space, partition, 7));
for (const own of ids) for (const id of own.slice(0, 6)) await space.write(Part, { id, state: 'old' });

// A snapshot that fails leaves a sealed log.
faults.fail('open', /snapshot/);
await durables[0].snapshot().catch(() => faults.mend());

/** Takes the first of a partition's entries, changes the next five, and adds the last. */
async function replaceParts(tx, partition) {
  const [taken, ...written] = ids[partition];
  await tx.takeById(Part, taken);
  for (const id of written) await tx.write(Part, { id, state: 'new' });
}

async function save(name) {
  await sleep(300);
  await atRest(data, 3);
  cpSync(data, join(process.argv[2], name), { recursive: true });
  rmSync(join(process.argv[2], name, 'lock'));
}

await inTinySlices(async () => {
  // Partition 2 has staged and prepared its part of a transaction, and never acts on the news that its home has committed.
  const prepared = await space.begin();
  await prepared.write(Part, { id: idsOn(space, 0, 8)[7], state: 'home' });
  await replaceParts(prepared, 2);
  await new Promise((resolve) => {
    engines[2].transactions.finishCommitted = function* () {
      resolve();
      yield new Gate();
    };
    prepared.commit().catch(() => {});
  });
  await sleep(300);

  // Partition 0 has staged some of a commit, and partition 1 has applied some of one.
  for (const [partition, kind] of [RecordKind.staged, RecordKind.entry].entries()) {
    const tx = await space.begin();
    await replaceParts(tx, partition);
    const stopped = stopAfter(partition, kind, 2);
    tx.commit().catch(() => {});
    await stopped;
  }
  await save('log');
  for (const durable of durables) await durable.snapshot();
  await save('snapshot');
});
process.exit(0);
