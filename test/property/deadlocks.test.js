// The choice of a victim, against the definition worked out edge by edge.
import { expect } from 'chai';
import fc from 'fast-check';
import { deadlocked, resolve } from '../../dist/space/engine/locks/deadlock.js';
import { check } from '../support/properties.js';

const xid = fc.constantFrom(...'abcdefg');
const graphs = fc
  .record({
    locks: fc.array(fc.uniqueArray(xid, { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 5 }),
    waits: fc.array(fc.tuple(xid, fc.nat(), fc.constantFrom('lock', 'lock', 'lock', 'any', 'queue')), {
      minLength: 2,
      maxLength: 10,
    }),
  })
  .map(({ locks, waits }) =>
    waits
      .map(([xid, at, kind]) => ({ xid, age: xid.charCodeAt(0), kind, holders: locks[at % locks.length] }))
      .filter(({ xid, holders }) => holders.some((holder) => holder !== xid)),
  );

function stuckAmong(waits) {
  const waiting = (xid) => waits.some((wait) => wait.xid === xid);
  const others = ({ xid, holders }) => holders.filter((holder) => holder !== xid);
  const ends = (wait) => !others(wait)[wait.kind === 'any' ? 'every' : 'some'](waiting);
  const ending = waits.find(ends);
  return ending ? stuckAmong(without(waits, ending)) : waits;
}

/** A way to an answer that ends takes the waiter's other ways with it. */
const without = (waits, ended) =>
  waits.filter(
    (wait) => wait !== ended && !(ended.kind !== 'lock' && wait.kind === 'any' && wait.xid === ended.xid),
  );

function reaches(waits, from, to) {
  const reached = new Set([from]);
  for (const at of reached)
    for (const { xid, holders } of waits) if (xid === at) holders.forEach((holder) => reached.add(holder));
  return reached.has(to);
}

describe('a set of waits', () => {
  it('is deadlocked as the definition says, and its victim is the youngest of a cycle', () => {
    const kinds = new Set();
    const property = fc.property(graphs, (waits) => {
      const stuck = stuckAmong(waits);
      expect(deadlocked(waits)).to.deep.equal(stuck);
      const resolution = resolve(waits);
      kinds.add(resolution?.wait.kind);
      expect(resolution !== undefined).to.equal(stuck.length > 0);
      if (!resolution) return;
      const { wait, holder } = resolution;
      expect(wait.holders).to.include(holder);
      expect(holder).not.to.equal(wait.xid);
      const cycle =
        wait.kind === 'queue'
          ? stuck
          : stuckAmong(stuck.filter(({ age, kind }) => age <= wait.age && kind !== 'queue'));
      expect(cycle).to.include(wait);
      expect(reaches(cycle, holder, wait.xid), 'the holder waits for it in turn').to.equal(true);
    });
    check(property, 5000);
    expect([...kinds]).to.have.members([undefined, 'lock', 'any', 'queue']);
  });
});
