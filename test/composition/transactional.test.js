import { expect } from 'chai';
import { onEveryBackend } from '../support/backends.js';
import { rejection, until } from '../support/waiting.js';
import { fail, idsIn, latch, spread } from './fixtures.js';

onEveryBackend('transactional', (context) => {
  let space, T, a, b, c;
  const save = (id) => new Promise(setImmediate).then(() => space.write(T, { id }));
  /** Runs `body` in a scope that then aborts. */
  async function aborting(body) {
    const run = space.transactional(async (tx) => [await body(tx), fail('on purpose')]);
    expect((await run.catch((error) => error)).message).to.equal('on purpose');
  }
  beforeEach(() => {
    ({ space } = context);
    ({ T, a, b, c } = spread(space));
  });

  it('takes in calls however deep, and keeps concurrent scopes apart', async () => {
    await Promise.all([
      aborting(() => Promise.all([save(a), space.atomic().write(T, { id: 'atomic' }).commit()])),
      space.transactional(async (tx) => {
        await save(b);
        expect(space.currentTransaction()).to.equal(tx);
        expect((await space.iterate(T, { id: b }).next()).value).to.deep.equal({ id: b });
      }),
      save(c),
    ]);
    expect([await idsIn(space, T), space.currentTransaction()]).to.deep.equal([[b, c], undefined]);
  });

  for (const [propagation, joins] of Object.entries({
    REQUIRED: true,
    MANDATORY: true,
    REQUIRES_NEW: false,
    NOT_SUPPORTED: false,
  })) {
    it(`${joins ? 'joins' : 'sets aside'} the surrounding one with ${propagation}`, async () => {
      await aborting(async (outer) => {
        const inner = await space.transactional(() => save(a).then(() => space.currentTransaction()), {
          propagation,
        });
        expect([inner === outer, inner === undefined]).to.deep.equal([
          joins,
          propagation === 'NOT_SUPPORTED',
        ]);
        await save(b);
      });
      expect(await idsIn(space, T)).to.deep.equal(joins ? [] : [a]);
    });
  }

  it('refuses MANDATORY alone, an unknown propagation, and terms that the surrounding one lacks', async () => {
    const refused = (options) =>
      rejection(
        space.transactional(() => fail('it ran'), options),
        'INVALID_ARGUMENT',
      );
    await refused({ propagation: 'MANDATORY' });
    await refused({ propagation: 'NESTED' });
    await space.transactional(() =>
      Promise.all([refused({ isolation: 'SERIALIZABLE' }), refused({ id: 'other' })]),
    );
  });

  it('aborts after setRollbackOnly, with the first reason and the result', async () => {
    const run = space.transactional(async (tx) => {
      tx.setRollbackOnly({ field: 'total' });
      tx.setRollbackOnly('later');
      await save(a);
      return 42;
    });
    expect(await rejection(run, 'ROLLBACK_ONLY')).to.deep.include({ reason: { field: 'total' }, result: 42 });
    expect(await idsIn(space, T)).to.deep.equal([]);
  });

  it('is doomed by a nested REQUIRED scope that throws, but not by a REQUIRES_NEW', async () => {
    const around = (propagation, id) =>
      space.transactional(async () => {
        await save(id);
        await space.transactional(() => fail('inner'), { propagation }).catch(() => {});
      });
    expect((await rejection(around('REQUIRED', a), 'ROLLBACK_ONLY')).reason.message).to.equal('inner');
    await around('REQUIRES_NEW', b);
    expect(await idsIn(space, T)).to.deep.equal([b]);
  });

  it('fails a call that outlives its scope', async () => {
    const over = latch();
    const calls = [
      () => save(a),
      () => space.atomic().write(T, { id: b }).commit(),
      () => space.transactional(() => save(c)),
    ];
    const late = await space.transactional(() => calls.map((call) => over.opened.then(call)));
    over.open();
    await Promise.all(late.map((call) => rejection(call, 'TRANSACTION_ENDED')));
    expect(await idsIn(space, T)).to.deep.equal([]);
  });

  it("takes in a participant's flush, but not what it does after the end", async () => {
    const run = space.transactional((tx) =>
      tx.join({
        readyToVote: () => save(a),
        voteForCommit: () => fail('no'),
        abortTransaction: () => save(b),
      }),
    );
    await rejection(run, 'TRANSACTION_ABORTED');
    await aborting(async (tx) => {
      await tx.join({ abortTransaction: () => save(c) });
      await tx.abort();
    });
    expect(await idsIn(space, T)).to.deep.equal([b, c]);
  });

  it('runs the outermost scope again after a deadlock in an inner one', async () => {
    await space.write(T, { id: a, n: 0 });
    const raise = async () => space.write(T, { id: a, n: (await space.readById(T, a)).n + 1 });
    await Promise.all(
      Array.from({ length: 10 }, () => space.transactional(() => space.transactional(raise))),
    );
    expect((await space.readById(T, a)).n).to.equal(10);
  });

  it("doesn't lend itself to a listener that was subscribed inside it", async () => {
    const seen = [];
    await space.transactional(async () => {
      await space.notify(T, {}, () => seen.push(space.currentTransaction()));
      await save(a);
    });
    await until(() => seen.length > 0);
    expect(seen).to.deep.equal([undefined]);
  });
});
