import { expect } from 'chai';
import { partitionOf, slotOf } from '../../dist/space/model/routing.js';

describe('the routing hash', () => {
  it('is frozen, because stored data depends on it', () => {
    const slots = [
      ['', 3098],
      ['a', 1360],
      ['1', 1769],
      ['account-42', 297],
      ['žluťoučký 😀', 1706],
      [0, 1028],
      [-0, 1028],
      [1, 1793],
      [-1.5, 1927],
      [1e21, 3122],
      [1n, 1772],
      [-(2n ** 70n), 3408],
    ];
    expect(slots.map(([routing]) => [routing, slotOf(routing)])).to.deep.equal(slots);
    for (const [routing, slot] of slots) expect(partitionOf(routing, 7)).to.equal(slot % 7);
  });

  it('spreads ids that follow a pattern evenly', () => {
    for (const idOf of [(n) => n, (n) => 4096 * n, (n) => `order-${n}`, BigInt]) {
      const counts = Array(8).fill(0);
      for (let n = 0; n < 16_000; n++) counts[partitionOf(idOf(n), 8)]++;
      for (const count of counts) expect(count).to.be.within(1800, 2200);
    }
  });
});
