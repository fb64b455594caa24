import { expect } from 'chai';
import fc from 'fast-check';
import { Deadlines } from '../../dist/space/model/deadlines.js';
import { fakeClock } from '../support/fake-clock.js';
import { check } from '../support/properties.js';

describe('Deadlines', () => {
  it('expires each item once, exactly when it is due, on one timer', () => {
    const step = fc.tuple(
      fc.constantFrom('set', 'set', 'never', 'delete', 'advance'),
      fc.nat(15),
      fc.nat(50),
    );
    const property = fc.property(fc.array(step, { maxLength: 150, size: 'max' }), (steps) => {
      const clock = fakeClock();
      const items = Array.from({ length: 16 }, () => ({ dueAt: 0, slot: -1 }));
      const due = new Map();
      const expire = (item) => {
        expect(due.get(item)).to.equal(clock.now());
        due.delete(item);
      };
      const deadlines = new Deadlines(clock, expire, { keepAlive: false });
      for (const [action, at, ms] of steps) {
        const item = items[at];
        if (action === 'advance') {
          clock.advance(ms);
          expect(Math.min(...due.values())).to.be.above(clock.now());
        } else if (action === 'delete') {
          deadlines.delete(item);
          due.delete(item);
        } else {
          due.set(item, action === 'never' ? Infinity : clock.now() + ms);
          deadlines.set(item, due.get(item));
        }
        expect(clock.timers.size).to.be.at.most(1);
      }
      deadlines.clear();
      expect([clock.timers.size, items.filter(({ slot }) => slot >= 0)]).to.deep.equal([0, []]);
    });
    return check(property, 200);
  });

  it('lets an expiry set its own item again, and delete another', () => {
    const clock = fakeClock();
    const [repeating, other] = [
      { dueAt: 0, slot: -1 },
      { dueAt: 0, slot: -1 },
    ];
    const expired = [];
    const expire = (item) => {
      expired.push(item);
      deadlines.delete(other);
      deadlines.set(item, clock.now() + 10);
    };
    const deadlines = new Deadlines(clock, expire, { keepAlive: false });
    deadlines.set(repeating, clock.now() + 10);
    deadlines.set(other, clock.now() + 11);
    clock.advance(35);
    expect(expired).to.have.ordered.members([repeating, repeating, repeating]);
  });

  it('keeps the process alive only while something is set', () => {
    let alive;
    const runtime = {
      now: () => 0,
      setTimer: () => ({ cancel() {}, keepAlive: (value) => (alive = value) }),
    };
    const deadlines = new Deadlines(runtime, () => {}, { keepAlive: true });
    const item = { dueAt: 0, slot: -1 };
    const states = [
      () => deadlines.set(item, 5),
      () => deadlines.delete(item),
      () => deadlines.set(item, Infinity),
    ].map((act) => (act(), alive));
    expect(states).to.deep.equal([true, false, true]);
  });
});
