// What becomes of held calls when the call before them gets no answer.
import { expect } from 'chai';
import { CallOrder } from '../../dist/client/ordering/call-order.js';
import { Call } from '../../dist/client/calls/call.js';
import { fakeClock } from '../support/fake-clock.js';

const settle = () => new Promise((resolve) => setImmediate(resolve));

/** Makes calls on one template that are never answered. Each says whether it has been sent, or how it failed. */
function unansweredCalls(runtime, effects, timeoutMs) {
  const order = new CallOrder('handle', runtime);
  return effects.map((effect) => {
    const call = {
      state: 'held',
      inner: new Call({ cluster: { runtime } }, undefined, { timeout: timeoutMs }),
    };
    const send = () => new Promise(() => (call.state = 'sent'));
    order
      .run(call.inner, [{ type: 'Item', keys: undefined, effect }], { multiRound: true }, send)
      .catch(({ code }) => (call.state = code));
    return call;
  });
}

describe('calls that are held behind one that gets no answer', () => {
  it("fail together once their time is up, and don't stall one by one", async () => {
    const clock = fakeClock();
    const calls = unansweredCalls(clock, Array(5).fill('takes'), 100);
    for (let ms = 0; ms < 1100; ms += 50) clock.advance(50);
    await settle();
    expect(calls.map(({ state }) => state)).to.deep.equal(['sent', 'sent', ...Array(3).fill('UNAVAILABLE')]);
  });

  it('keep their places while it gets answers, however long it takes', () => {
    const clock = fakeClock();
    const [write, read] = unansweredCalls(clock, ['changes', 'reads'], 100);
    for (let ms = 0; ms < 5000; ms += 50) {
      clock.advance(50);
      if (ms % 500 === 0) write.inner.turn.noteAnswer();
    }
    expect(read.state).to.equal('held');
  });

  it('keep their places when it is the event loop that has stood still', () => {
    let now = 0;
    const timers = [];
    const setTimer = (_, fire) => (timers.push(fire), { cancel() {}, keepAlive() {} });
    const [, read] = unansweredCalls({ now: () => now, setTimer }, ['changes', 'reads'], 100);
    now += 5000;
    for (const fire of timers.splice(0)) fire();
    expect(read.state).to.equal('held');
  });
});
