// A crash, and then a failure, at each operation on the disk, from making a directory to replacing its snapshot.
import { expect } from 'chai';
import { defineType, openSpace } from 'tuplegrid';
import { until } from '../support/waiting.js';
import { copyOf, newDirectory } from './support/directories.js';
import { Faults, collectWarnings } from './support/faults.js';
import { outgrowLog, watchSnapshot } from './support/snapshots.js';

const Thing = defineType('Thing', { id: 'id', fifo: true });

async function idsAfterRestart(data, options) {
  const space = await openSpace({ ...options, data });
  const things = await space.readMultiple(Thing, {}).finally(() => space.close());
  return things.map(({ id }) => id);
}

/** Writes one entry after another until `done`, noting those that were acknowledged. */
function writeUntil(space, acknowledged, done) {
  let id = 0;
  const refused = (error) => expect(error.code, error.message).to.equal('STORAGE_ERROR');
  return until(async () => {
    await space.write(Thing, { id: ++id }).then(() => acknowledged.push(id), refused);
    return done();
  });
}

describe('at each operation on the disk', function () {
  this.timeout(90_000);
  collectWarnings();

  it('of setting up a directory, a crash or a failure leaves one that opens', async () => {
    const options = { partitions: 2 };
    let step = 0;
    for (let crashed = true; crashed; step++) {
      expect(step).to.be.below(200);
      const data = newDirectory();
      const faults = new Faults(data);
      let seen = 0;
      crashed = undefined;
      faults.before = () => (seen++ === step ? ((crashed = copyOf(data)), new Error('EIO')) : undefined);
      const space = await openSpace({ ...options, data }).catch(
        ({ code }) => void expect(code).to.equal('STORAGE_ERROR'),
      );
      faults.before = () => undefined;
      await space?.close();
      const found = await Promise.all(
        [data, crashed].filter(Boolean).map((path) => idsAfterRestart(path, options)),
      );
      expect(found.flat()).to.deep.equal([]);
    }
    expect(step).to.be.above(20);
  });

  it('of a snapshot, a crash loses nothing that was acknowledged', async () => {
    const data = newDirectory();
    const faults = new Faults(data);
    const space = await openSpace({ data });
    const [replaced, acknowledged, crashes] = [watchSnapshot(data), [], []];
    faults.before = (operation, name) => {
      if (crashes.length > 0 || name.endsWith('.tmp'))
        crashes.push({ at: `${operation} ${name}`, copy: copyOf(data), acknowledged: [...acknowledged] });
    };
    await Promise.all([outgrowLog(space), writeUntil(space, acknowledged, replaced)]).finally(() =>
      space.close(),
    );
    expect(crashes.map(({ at }) => at).join()).to.match(/rename \S+log.*rename \S+snapshot.*remove/);
    for (const { at, copy, acknowledged } of crashes) {
      const ids = await idsAfterRestart(copy);
      expect(ids.slice(0, acknowledged.length), at).to.deep.equal(acknowledged);
      expect(ids.length, at).to.be.at.most(acknowledged.length + 1);
    }
  });

  it('of a snapshot, a failure leaves exactly what was acknowledged', async () => {
    let step = 0;
    for (let failedAt = true; failedAt; step++) {
      expect(step).to.be.below(500);
      const data = newDirectory();
      const faults = new Faults(data);
      const space = await openSpace({ data });
      const [replaced, acknowledged] = [watchSnapshot(data), []];
      let seen = 0;
      failedAt = undefined;
      await space.write(Thing, { id: 0 }).then(() => acknowledged.push(0));
      faults.before = (operation, name) => {
        if ((seen === 0 && !name.endsWith('.tmp')) || seen++ !== step) return undefined;
        failedAt = `${operation} ${name}`;
        return new Error('EIO');
      };
      await outgrowLog(space);
      await writeUntil(space, acknowledged, () => failedAt || replaced());
      faults.before = () => undefined;
      await space.close();
      expect(await idsAfterRestart(data), failedAt).to.deep.equal(acknowledged);
    }
    expect(step).to.be.above(15);
  });
});
