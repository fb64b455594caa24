import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { InSyncSet } from '../../dist/space/replication/in-sync-set.js';
import { fakeClock } from '../support/fake-clock.js';

/** A primary `a` under --min-copies 2, whose backups have all acknowledged batch 5. */
function primaryWith(...backups) {
  const following = (copy) => ({ copy, stage: 'following', caughtUp: true, acked: 5 });
  const streams = new Map(backups.map((copy) => [copy, following(copy)]));
  const scene = { needs: undefined };
  let revision = 1;
  const set = new InSyncSet({ inSync: ['a', ...backups], floor: 5 }, revision, {
    registry: { swap: async () => ++revision },
    runtime: fakeClock(),
    partition: 0,
    ownCopy: 'a',
    minCopies: 2,
    shippers: () => streams.values(),
    lastNumber: () => 5,
    safeThrough: () => 5,
    neededThrough: () => scene.needs,
    changed() {},
    progress() {},
  });
  /** Each step gives the copies that etcd lists after it. */
  const listed = async () => (set.reconcile(), await nextTurn(), set.state.inSync);
  set.reconcile();
  return {
    set,
    lose: (copy) => (Object.assign(streams.get(copy), { stage: 'ended', caughtUp: false }), listed()),
    join: (copy) => (streams.set(copy, following(copy)), listed()),
    answerNeeds: (number) => ((scene.needs = number), listed()),
  };
}

describe('a lost copy', () => {
  it('is dropped if enough others are left, and kept if it was the last', async () => {
    const { set, lose } = primaryWith('b', 'c');
    expect(await lose('b')).to.deep.equal(['a', 'c']);
    expect(await lose('c')).to.deep.equal(['a', 'c']);
    expect(set.copies).to.equal(1);
  });

  it('is kept until an answer needs a batch that it lacks, which waits for that', async () => {
    const { set, lose, answerNeeds } = primaryWith('b');
    await lose('b');
    expect([await answerNeeds(5), set.ackedByAll]).to.deep.equal([['a', 'b'], 5]);
    expect([await answerNeeds(6), set.ackedByAll]).to.deep.equal([['a'], Infinity]);
  });

  it('is dropped when another takes its place', async () => {
    const { set, lose, join } = primaryWith('b');
    await lose('b');
    expect([await join('c'), set.copies]).to.deep.equal([['a', 'c'], 2]);
  });

  it('is dropped before it is overwritten', async () => {
    const { set, lose } = primaryWith('b');
    await lose('b');
    await set.dropped('b');
    expect(set.state.inSync).to.deep.equal(['a']);
  });

  it('counts again when it is back', async () => {
    const { set, lose, join } = primaryWith('b');
    await lose('b');
    expect([await join('b'), set.copies]).to.deep.equal([['a', 'b'], 2]);
  });
});
