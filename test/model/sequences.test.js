import { expect } from 'chai';
import fc from 'fast-check';
import { defineType } from 'tuplegrid';
import { expectNothingLeft, withGlassSpace } from '../support/engines.js';
import { check } from '../support/properties.js';
import { callOf, perform, shopsOf, stepsOf } from './steps.js';
import { Trial, settle } from './trial.js';

const types = fc.constantFrom(
  defineType('Plain', { id: 'id', routing: 'shop' }),
  defineType('Indexed', { id: 'id', routing: 'shop', indexes: [{ on: 'k' }, { on: 'shop', ordered: true }] }),
);

const EXPECTED = ['ENTRY_EXISTS', 'ENTRY_NOT_FOUND', 'PRECONDITION_FAILED', 'LOCK_TIMEOUT'];
const ENDINGS = ['DEADLOCK', 'TRANSACTION_ABORTED', 'TRANSACTION_ENDED', 'CANCELLED'];

for (const partitions of [1, 3]) {
  describe(`random sequences of calls, on ${partitions === 1 ? 'one partition' : 'three partitions'}`, () => {
    for (const waits of [false, true]) {
      it(`agree with a naive model when calls ${waits ? 'wait and are woken' : 'never wait'}`, async () => {
        const seen = new Set();
        const property = fc.asyncProperty(types, stepsOf({ waits }), (type, steps) =>
          withGlassSpace(partitions, async (glass) => {
            const trial = new Trial(glass, type, (outcome) => seen.add(outcome));
            for (const step of steps) await trial.play(step);
            await trial.finish();
            glass.engines.forEach(expectNothingLeft);
          }),
        );
        await check(property, 150);
        const woken = waits ? ['woken with a result', 'woken CANCELLED'] : [];
        expect([...seen]).to.include.members(['result', ...EXPECTED, ...woken]);
      });
    }

    it('all end and leave nothing behind, when a transaction makes several at once', () => {
      const isolations = fc.array(fc.constantFrom('READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE'), {
        minLength: 5,
        maxLength: 5,
      });
      const property = fc.asyncProperty(types, stepsOf({ waits: true }), isolations, (type, steps, levels) =>
        withGlassSpace(partitions, (glass) => playUnawaited(glass, type, steps, levels)),
      );
      return check(property, 150);
    });
  });
}

async function playUnawaited({ space, clock, engines }, type, steps, levels) {
  const shops = shopsOf(space);
  const [txs, controllers, patient, unanswered, codes] = [[], [], [], new Set(), new Set()];
  const follow = (promise, what) => {
    unanswered.add(what);
    promise.catch((error) => codes.add(error.code ?? error)).then(() => unanswered.delete(what));
  };
  for (const [at, step] of steps.entries()) {
    const { actor, name } = step;
    if (actor > 0 && txs[actor]?.status !== 'active')
      txs[actor] = await space.begin({ isolation: levels[actor], lease: Infinity });
    if (name === 'cancel') {
      controllers[actor]?.abort('CANCELLED');
    } else if (name === 'commit' || name === 'abort') {
      if (actor > 0) follow(txs[actor][name]({ timeout: Infinity }), step);
    } else {
      controllers[actor] = new AbortController();
      if (['read', 'take', 'takeMultiple'].includes(name)) patient.push(controllers[actor]);
      const call = callOf(step, txs[actor] ?? null, shops, at);
      follow(perform(txs[actor] ?? space, type, call, controllers[actor].signal), step);
    }
    if (at % 3 === 0) await settle(clock, at % 2);
  }
  for (const controller of patient) controller.abort('CANCELLED');
  for (const tx of txs) if (tx?.status === 'active') follow(tx.commit({ timeout: Infinity }), tx.id);
  for (let round = 0; round < 100 && unanswered.size > 0; round++) await settle(clock, 1);
  expect([...unanswered], 'calls that wait for ever').to.deep.equal([]);
  expect([...EXPECTED, ...ENDINGS]).to.include.members([...codes]);
  await settle(clock, 1);
  engines.forEach(expectNothingLeft);
}
