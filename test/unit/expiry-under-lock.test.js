import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { expectNothingLeft, withGlassSpace } from '../support/engines.js';
import { FOREVER, expectWaiting } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

const Session = defineType('Session', { id: 'id' });

describe('an entry whose lease runs out while a transaction has read it', () => {
  const scene = (body) =>
    withGlassSpace(1, async ({ space, clock, engines }) => {
      await space.write(Session, { id: 1 }, { lease: 200 });
      const [holder, late] = [await space.begin(), await space.begin()];
      await holder.readById(Session, 1);
      clock.advance(300);
      await rejection(late.readById(Session, 1, { timeout: 0 }), 'LOCK_TIMEOUT');
      const reading = late.readById(Session, 1, FOREVER);
      await expectWaiting(space, reading);
      expect(await holder.readById(Session, 1)).to.deep.equal({ id: 1 });
      await body(holder, reading);
      await late.commit();
      engines.forEach(expectNothingLeft);
    });

  it("can't be kept alive by later readers", () =>
    scene(async (holder, reading) => {
      await holder.commit();
      expect(await reading).to.equal(null);
    }));

  it('is there for them if that transaction renews it', () =>
    scene(async (holder, reading) => {
      await holder.renew(Session, 1, 1000);
      await holder.commit();
      expect(await reading).to.deep.equal({ id: 1 });
    }));
});
