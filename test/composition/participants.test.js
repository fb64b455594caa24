import { expect } from 'chai';
import { SpaceError } from 'tuplegrid';
import { onEveryBackend } from '../support/backends.js';
import { rejection, until } from '../support/waiting.js';
import { fail, idsIn, latch, recorder, spread } from './fixtures.js';

onEveryBackend('participants', (context) => {
  let space, T, a, b, c, tx, log, reported;
  beforeEach(async () => {
    ({ space } = context);
    ({ T, a, b, c } = spread(space));
    [log, reported] = [[], []];
    space.on('error', (error) => reported.push(error.message));
    tx = await space.begin();
    await tx.writeMultiple(T, [{ id: a }, { id: b }]);
  });

  it('can veto with a SpaceError of their own, whatever its fields hold, and the locks are freed', async () => {
    const veto = new SpaceError('TRANSACTION_ABORTED', 'no', { status: 409, retryable: 0 });
    await tx.join({ voteForCommit: () => Promise.reject(veto) });
    expect(await rejection(tx.commit(), 'TRANSACTION_ABORTED')).to.equal(veto);
    await space.writeMultiple(T, [{ id: a }, { id: b }], { timeout: 0 });
  });

  it('are asked before the space commits, and told after', async () => {
    const look = async (given) => log.push(`${given === tx} ${await space.count(T, {})}`);
    const p = recorder(log, 'p', { voteForCommit: look, commitTransaction: look });
    await Promise.all([tx.join(p), tx.join(p), tx.join({}), tx.join(recorder(log, 'q'))]);
    await tx.commit();
    expect(log.join(', ')).to.equal(
      'p start, q start, p readyToVote, q readyToVote, p voteForCommit, true 0, q voteForCommit, ' +
        'p commit, true 2, q commit, p finish true, q finish true',
    );
  });

  for (const [how, end] of Object.entries({
    abort: () => tx.abort(),
    disposal: () => tx[Symbol.asyncDispose](),
    'the end of the lease': () =>
      tx
        .renew(1)
        .catch(() => {})
        .then(() => until(() => log.length === 3)),
    close: () => space.close(),
  })) {
    it(`are told once of ${how}`, async () => {
      await tx.join(recorder(log, 'p'));
      await end();
      await tx.abort();
      expect(log).to.deep.equal(['p start', 'p abort', 'p finish false']);
    });
  }

  it('hear nothing after leaving, or after a start that threw', async () => {
    const p = recorder(log, 'p');
    await tx.join(p);
    tx.leave(p);
    await tx
      .join(recorder(log, 'q', { startTransaction: () => fail('no') }))
      .catch(({ message }) => log.push(message));
    await tx.commit();
    expect(log).to.deep.equal(['p start', 'q start', 'no']);
  });

  for (const order of ['012', '021', '102', '120', '201', '210']) {
    it(`flush a chain of buffers that joined in the order ${order}`, async () => {
      const buffers = [[{ id: c }], [], []];
      const stage = (at) => ({
        async readyToVote() {
          const items = buffers[at].splice(0);
          await (buffers[at + 1]?.push(...items) ?? tx.writeMultiple(T, items));
          return items.length === 0;
        },
      });
      for (const at of order) await tx.join(stage(Number(at)));
      await tx.commit();
      expect(await idsIn(space, T)).to.deep.equal([a, b, c]);
    });
  }

  it('may enlist others, and write without awaiting, while getting ready', async () => {
    const late = recorder(log, 'late', { readyToVote: () => void tx.write(T, { id: c }) });
    await tx.join({ readyToVote: () => void tx.join(late) });
    await tx.commit();
    expect(log).to.deep.equal([
      'late start',
      'late readyToVote',
      'late voteForCommit',
      'late commit',
      'late finish true',
    ]);
    expect(await idsIn(space, T)).to.deep.equal([a, b, c]);
  });

  it('abort it after 100 rounds', async () => {
    let rounds = 0;
    await tx.join({ readyToVote: () => ++rounds < 0 });
    expect((await rejection(tx.commit(), 'TRANSACTION_ABORTED')).message).to.contain('100 rounds');
    expect([rounds, await idsIn(space, T)]).to.deep.equal([100, []]);
  });

  for (const hook of ['readyToVote', 'voteForCommit']) {
    it(`veto by a throw in ${hook}`, async () => {
      await tx.join(recorder(log, 'p', { [hook]: async () => fail('out of stock') }));
      await tx.join(recorder(log, 'q'));
      expect((await rejection(tx.commit(), 'TRANSACTION_ABORTED')).cause.message).to.equal('out of stock');
      expect(log.slice(-5)).to.deep.equal([
        `p ${hook}`,
        'p abort',
        'q abort',
        'p finish false',
        'q finish false',
      ]);
      expect(await idsIn(space, T)).to.deep.equal([]);
    });
  }

  it('may read, but not write or enlist, during the vote', async () => {
    await tx.join({
      async voteForCommit() {
        log.push(await tx.count(T, {}));
        await rejection(tx.write(T, { id: c }), 'TRANSACTION_ENDED');
        await rejection(tx.join({}), 'TRANSACTION_ENDED');
      },
    });
    await tx.commit();
    expect([log, await idsIn(space, T)]).to.deep.equal([[2], [a, b]]);
  });

  it('may veto with setRollbackOnly during the vote', async () => {
    await tx.join({ voteForCommit: () => tx.setRollbackOnly('no') });
    expect((await rejection(tx.commit(), 'ROLLBACK_ONLY')).reason).to.equal('no');
  });

  for (const end of ['commit', 'abort']) {
    it(`can't undo the ${end} by throwing after it, or silence the others`, async () => {
      await tx.join({
        [`${end}Transaction`]: () => fail('first'),
        finishTransaction: async () => fail('last'),
      });
      await tx.join(recorder(log, 'q'));
      await tx[end]();
      expect(log.slice(-2)).to.deep.equal([`q ${end}`, `q finish ${end === 'commit'}`]);
      expect(reported).to.deep.equal(['first', 'last']);
      expect(await idsIn(space, T)).to.deep.equal(end === 'commit' ? [a, b] : []);
    });
  }

  it("don't hold a commit past its timeout, and are asked nothing after the abort", async () => {
    const stuck = latch();
    await tx.join(recorder(log, 'p', { readyToVote: () => stuck.opened }));
    await rejection(tx.commit({ timeout: 20 }), 'TRANSACTION_ABORTED');
    stuck.open();
    expect(await idsIn(space, T)).to.deep.equal([]);
    expect(log.slice(-2)).to.deep.equal(['p abort', 'p finish false']);
  });

  it("don't hold an aborted commit for as long as their last hooks take", async () => {
    const stuck = latch();
    await tx.join({ voteForCommit: () => fail('no'), abortTransaction: () => stuck.opened });
    await rejection(tx.commit({ timeout: 20 }), 'TRANSACTION_ABORTED');
    stuck.open();
  });

  it('have the outcome kept, if durable, until they have it or acknowledge it', async () => {
    const [sound, broken] = [
      { durable: true },
      { durable: true, name: 'db', commitTransaction: () => fail('down') },
    ];
    await Promise.all([tx.join(sound), tx.join(broken)]);
    const key = await tx.recoveryKey(broken);
    expect(await space.recover(key)).to.equal('active');
    await tx.commit();
    expect([await space.unacknowledged(), await space.recover(key)]).to.deep.equal([[key], 'committed']);
    await space.acknowledge(key);
    expect(await space.unacknowledged()).to.deep.equal([]);
  });

  it('are served until they return true, or once', async () => {
    const doneAt = (name, last) => ({ doTransaction: (_, event) => log.push(name + event) && event >= last });
    await Promise.all([tx.join(doneAt('p', 1)), tx.join(doneAt('q', 3)), tx.join({})]);
    expect(await tx.serve(1)).to.equal(false);
    await tx.join(doneAt('r', 2));
    expect(await tx.serve(2, { mode: 'once' })).to.equal(false);
    expect(await tx.serve(3)).to.equal(true);
    expect(log).to.deep.equal(['p1', 'q1', 'r2', 'q3']);
  });

  it('are not served before they have started, or after the end', async () => {
    const started = latch();
    void tx.join({
      startTransaction: () => started.opened,
      doTransaction: () => log.push('p') && tx.abort(),
    });
    await tx.join({ doTransaction: () => log.push('q') });
    const serving = rejection(tx.serve(), 'TRANSACTION_ENDED');
    await space.transactions();
    log.push('started');
    started.open();
    await serving;
    expect(log).to.deep.equal(['started', 'p']);
  });

  it('miss the hooks that are blocked', async () => {
    tx.block({ start: true, serve: true });
    tx.block({ finish: true });
    await tx.join(recorder(log, 'p', { doTransaction: (_, event) => log.push(event) }));
    expect(await tx.serve('muted')).to.equal(false);
    tx.block({ serve: false });
    await tx.serve('heard');
    await tx.commit();
    expect(log).to.deep.equal(['heard', 'p readyToVote', 'p voteForCommit', 'p commit']);
  });

  it('are checked on joining', async () => {
    for (const bad of [
      null,
      'p',
      { voteForCommit: true },
      { durable: 1 },
      { durable: true, name: "o'clock" },
    ])
      await rejection(tx.join(bad), 'INVALID_ARGUMENT');
    await rejection(tx.recoveryKey({ durable: true }), 'INVALID_ARGUMENT');
    await rejection(space.recover('junk'), 'INVALID_ARGUMENT');
    await tx.commit();
  });
});
