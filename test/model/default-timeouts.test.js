import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { withGlassSpace } from '../support/engines.js';
import { settle } from './trial.js';

const Thing = defineType('Thing', { id: 'id' });

for (const partitions of [1, 3]) {
  describe(`calls without a timeout, on ${partitions === 1 ? 'one partition' : 'three partitions'}`, () => {
    it('wait 5 s for a locked entry, but for takes, which pass over it', () =>
      withGlassSpace(partitions, async ({ space, clock }) => {
        await space.write(Thing, { id: 1 });
        const holder = await space.begin();
        await holder.takeById(Thing, 1);
        expect([await space.take(Thing, {}), await space.takeMultiple(Thing, {})]).to.deep.equal([null, []]);
        expect(await space.read(Thing, { k: 1 })).to.equal(null);

        const calls = ['read', 'readIfExists', 'takeIfExists', 'clear'].map((call) => space[call](Thing, {}));
        calls.push(space.readById(Thing, 1), space.write(Thing, { id: 1 }));
        const outcomes = [];
        for (const call of calls)
          call.then(
            (result) => outcomes.push(result),
            ({ code }) => outcomes.push(code),
          );
        for (const [ms, expected] of [
          [0, []],
          [4999, []],
          [1, calls.map(() => 'LOCK_TIMEOUT')],
        ]) {
          clock.advance(ms);
          await settle(clock, 0);
          expect(outcomes).to.deep.equal(expected);
        }
      }));
  });
}
