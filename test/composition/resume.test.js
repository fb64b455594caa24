import { expect } from 'chai';
import { onEveryBackend } from '../support/backends.js';
import { isWaiting, rejection, until } from '../support/waiting.js';
import { fail, idsIn, latch, recorder, spread } from './fixtures.js';

// The inner suite's afterEach runs while the space is still open.
onEveryBackend('an exported transaction', (context) =>
  describe('when resumed', () => {
    let space, T, a, b, c, tx, token;
    beforeEach(async () => {
      ({ space } = context);
      ({ T, a, b, c } = spread(space));
      tx = await space.begin({ isolation: 'SERIALIZABLE' });
      await tx.write(T, { id: a });
      token = await tx.export();
    });
    afterEach('no partition is left with a share', async () => {
      await tx[Symbol.asyncDispose]();
      await until(async () => (await space.transactions()).length === 0);
    });

    for (const method of ['read', 'takeIfExists']) {
      it(`finds a match with ${method} when several partitions have one`, async () => {
        await space.writeMultiple(T, [
          { id: b, free: true },
          { id: c, free: true },
        ]);
        // The partition that is tried first is drawn at random, and the test needs one without a match.
        for (let round = 0; round < 30; round++) {
          const shared = await space.begin();
          await shared.export();
          // A call that asked again and again would let no timer fire, so this signal counts how often it is looked at.
          let looks = 0;
          const signal = {
            get aborted() {
              return ++looks > 1000;
            },
            reason: new Error('The call asks for ever.'),
            addEventListener() {},
          };
          expect(await shared[method](T, { free: true }, { signal })).to.include({ free: true });
          await shared.abort();
        }
      });
    }

    for (const end of ['commit', 'abort']) {
      it(`shares work and terms among parts, which ${end} together`, async () => {
        const log = [];
        const seen = await space.resume(token, async (part) => {
          await part.join(recorder(log, 'p'));
          await part.write(T, { id: b });
          await space.resume(await part.export(), (inner) => inner.write(T, { id: c }));
          return [part.id, part.isolation, await part.readById(T, a)];
        });
        expect(seen).to.deep.equal([tx.id, 'SERIALIZABLE', { id: a }]);
        expect(log).to.deep.equal(['p start', 'p readyToVote', 'p voteForCommit']);
        expect([await tx.readById(T, b), await space.count(T, {})]).to.deep.equal([{ id: b }, 0]);
        await tx[end]();
        expect(await idsIn(space, T)).to.deep.equal(end === 'commit' ? [a, b, c] : []);
        await until(() => log.length === 5);
        expect(log.slice(3)).to.deep.equal([`p ${end}`, `p finish ${end === 'commit'}`]);
      });
    }

    for (const [how, veto, reason] of [
      ['a throw', () => fail('no credit'), 'no credit'],
      ['a throw without a message', () => fail(''), ''],
      ['setRollbackOnly', (part) => part.setRollbackOnly('no credit'), 'no credit'],
      ["a participant's vote", (part) => part.join({ voteForCommit: () => fail('no credit') }), 'no credit'],
    ]) {
      it(`is vetoed by ${how}`, async () => {
        await space.resume(token, (part) => part.write(T, { id: b }).then(() => veto(part))).catch(() => {});
        expect((await rejection(tx.commit(), 'ROLLBACK_ONLY')).reason).to.contain(reason);
        expect(await idsIn(space, T)).to.deep.equal([]);
      });
    }

    it('aborts if a part is unfinished at the commit', async () => {
      const [written, over] = [latch(), latch()];
      const part = space.resume(token, (guest) =>
        guest
          .write(T, { id: b })
          .then(written.open)
          .then(() => over.opened),
      );
      await written.opened;
      expect((await rejection(tx.commit(), 'TRANSACTION_ABORTED')).message).to.contain('had not finished');
      over.open();
      await rejection(part, 'TRANSACTION_ABORTED');
      expect(await idsIn(space, T)).to.deep.equal([]);
    });

    it('lets only the owner commit or renew, and takes no call after a part has ended', async () => {
      const ended = await space.resume(token, async (part) => {
        await rejection(part.commit(), 'FORBIDDEN');
        await rejection(part.renew(1000), 'FORBIDDEN');
        return part;
      });
      await rejection(ended.write(T, { id: b }), 'TRANSACTION_ENDED');
      await tx.commit();
      expect(await idsIn(space, T)).to.deep.equal([a]);
    });

    it("frees a part's locks when the owner's lease runs out", async () => {
      await space.resume(token, (part) => part.write(T, { id: b }));
      const read = space.readById(T, b);
      expect(await isWaiting(space, read)).to.equal(true);
      await tx.renew(1).catch(() => {});
      expect(await read).to.equal(null);
    });

    it('runs the owner again when only a part was told of the deadlock', async () => {
      await tx.write(T, { id: b });
      const held = latch();
      let runs = 0;
      const younger = space.transaction(async (owner) => {
        runs++;
        const work = (part) =>
          part
            .write(T, { id: c })
            .then(held.open)
            .then(() => part.write(T, { id: b }));
        await space.resume(await owner.export(), work).catch(() => fail('the other service failed'));
      });
      await held.opened;
      await tx.write(T, { id: c });
      await tx.commit();
      await younger;
      expect(runs).to.equal(2);
    });

    it('refuses a wrong or altered token, and changes nothing', async () => {
      const altered = [...token].map(
        (char, at) => token.slice(0, at) + (char === '1' ? '2' : '1') + token.slice(at + 1),
      );
      for (const wrong of [undefined, 7, '', tx.id, `${token}\n`, token.slice(0, -1), ...altered]) {
        const error = await space.resume(wrong, () => fail('it ran')).catch((thrown) => thrown);
        expect(error.code, error.message).to.be.oneOf(['INVALID_ARGUMENT', 'FORBIDDEN', 'TRANSACTION_ENDED']);
        expect(error.message).to.contain('token').and.not.contain(token.slice(-24));
      }
      await tx.commit();
      await rejection(
        space.resume(token, () => fail('it ran')),
        'TRANSACTION_ENDED',
      );
      expect(await idsIn(space, T)).to.deep.equal([a]);
    });
  }),
);
