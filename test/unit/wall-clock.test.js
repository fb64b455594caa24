// The real runtime, with Date.now() set forward and back as an operator, NTP or a suspend would.
import { expect } from 'chai';
import { defineType, openSpace } from 'tuplegrid';
import { newDirectory } from '../storage/support/directories.js';
import { takeSnapshot } from '../storage/support/snapshots.js';
import { owning } from '../support/concurrently.js';
import { withGlassSpace } from '../support/engines.js';
import { rejection } from '../support/waiting.js';

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const Session = defineType('Session', { id: 'id' });

const idsIn = async (space) => (await space.readMultiple(Session, {})).map(({ id }) => id).sort();

describe('a step of the wall clock', () => {
  const { now } = Date;
  /** The runtime compares its two clocks only so often, so this lets a moment pass. */
  const setClock = (aheadMs) => {
    Date.now = () => now() + aheadMs;
    return new Promise((resolve) => setTimeout(resolve, 2));
  };
  afterEach(() => (Date.now = now));

  for (const source of ['log', 'snapshot']) {
    for (const [direction, stepMs, survivors] of [
      ['forward', DAY, ['after', 'long']],
      ['back', -DAY, ['after', 'before', 'long']],
    ]) {
      it(`${direction} leaves the same entries before and after a restart from a ${source}`, () =>
        owning(async (own) => {
          const data = newDirectory();
          let space = own(await openSpace({ data }));
          const reopenAt = async (aheadMs) => {
            await space.close();
            await setClock(aheadMs);
            space = own(await openSpace({ data }));
            return idsIn(space);
          };
          await space.write(Session, { id: 'before' }, { lease: HOUR });
          await space.write(Session, { id: 'long' }, { lease: 2 * DAY });
          await setClock(stepMs);
          await space.write(Session, { id: 'after' }, { lease: 8 * HOUR });
          expect(await idsIn(space)).to.deep.equal(survivors);
          if (source === 'snapshot') await takeSnapshot(space, data);

          expect(await reopenAt(stepMs + 7 * HOUR)).to.deep.equal(survivors);
          expect(await reopenAt(stepMs + 9 * HOUR)).to.deep.equal(survivors.slice(1));
        }));
    }
  }

  it('back does not revive an entry that was seen to have expired', () =>
    owning(async (own) => {
      const data = newDirectory();
      const space = own(await openSpace({ data }));
      await space.write(Session, { id: 's' }, { lease: HOUR });
      await setClock(DAY);
      expect(await idsIn(space)).to.deep.equal([]);
      await setClock(0);
      expect(await idsIn(space)).to.deep.equal([]);
      await space.close();
      expect(await idsIn(own(await openSpace({ data })))).to.deep.equal([]);
    }));

  it('forward ends no transaction and no wait', () =>
    owning(async (own) => {
      const space = own(await openSpace());
      const tx = await space.begin({ lease: HOUR });
      await tx.write(Session, { id: 's' });
      const taking = space.take(Session, {}, { timeout: HOUR });
      await setClock(DAY);
      await tx.commit();
      expect(await taking).to.deep.equal({ id: 's' });
    }));

  it('does not show in the age of a later transaction, or in a near cache', () =>
    owning(async (own) => {
      const space = own(await openSpace());
      const cache = await space.nearCache(Session, { max: 10 });
      await space.write(Session, { id: 's' }, { lease: HOUR });
      expect(await cache.get('s')).to.deep.equal({ id: 's' });
      await setClock(DAY);
      expect(await cache.get('s')).to.equal(null);
      await (await space.begin()).abort();
      await setClock(0);
      await (await space.begin()).write(Session, { id: 't' });
      await setClock(HOUR);
      const [{ age }] = await space.transactions();
      expect(age).to.be.within(HOUR - 5, 2 * HOUR);
    }));

  it('forward is noticed within a second by a space that gets no calls', () =>
    withGlassSpace(1, async ({ space, clock, engines }) => {
      await space.write(Session, { id: 's' }, { lease: HOUR });
      const [{ tables }] = engines;
      clock.step(DAY);
      clock.advance(1000);
      expect(tables.byName.get('Session').size).to.equal(0);
    }));

  for (const [stepMs, keptMs] of [
    [DAY, HOUR],
    [-HOUR, 2 * HOUR],
  ]) {
    it(`of ${stepMs / HOUR} h leaves an outcome kept until an hour has passed on both clocks`, () =>
      withGlassSpace(1, async ({ space, clock }) => {
        await space.transaction((tx) => tx.write(Session, { id: 's' }), { id: 'once' });
        clock.step(stepMs);
        clock.advance(keptMs - 1000);
        await rejection(space.begin({ id: 'once' }), 'TRANSACTION_EXISTS');
        clock.advance(2000);
        expect(await space.transaction(() => 'again', { id: 'once' })).to.equal('again');
      }));
  }
});
