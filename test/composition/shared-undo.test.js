import { expect } from 'chai';
import { ReadModifiers, connect } from 'tuplegrid';
import { freshType, idsOn } from '../support/backends.js';
import { startCluster } from '../support/processes.js';
import { until } from '../support/waiting.js';

describe('a failed call in an exported transaction', () => {
  let cluster, owner, guest;
  before(async () => {
    cluster = await startCluster();
    [owner, guest] = await Promise.all([connect(cluster.urls[0]), connect(cluster.urls[0])]);
  });
  after(async () => {
    await Promise.all([owner.close(), guest.close()]);
    await cluster.stop();
  });

  it("is undone, and not another process's call that had the same number", async () => {
    const Thing = freshType();
    const [[free, ...near], [locked], far] = [0, 1, 2].map((partition) => idsOn(owner, partition, 31));
    const blocker = await owner.begin();
    await blocker.write(Thing, { id: locked });
    const tx = await owner.begin();
    const token = await tx.export();
    // The guest's calls, numbered from 1, are to pass the number of the owner's.
    for (let call = 0; call < 5; call++) await owner.count(Thing, { id: free });

    const cancel = new AbortController();
    const failing = tx
      .writeMultiple(Thing, [{ id: free }, { id: locked }], { timeout: Infinity, signal: cancel.signal })
      .catch((error) => error);
    await until(() => guest.readById(Thing, free, { modifiers: ReadModifiers.DIRTY_READ }));
    await guest.resume(token, async (part) => {
      for (const [at, id] of near.entries()) await part.writeMultiple(Thing, [{ id }, { id: far[at] }]);
    });
    cancel.abort();
    expect(await failing).to.equal(cancel.signal.reason);
    await blocker.abort();
    await tx.commit();

    expect(await owner.readById(Thing, free)).to.equal(null);
    expect(await owner.count(Thing, {})).to.equal(2 * near.length);
  });
});
