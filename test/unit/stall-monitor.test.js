import { expect } from 'chai';
import { StallMonitor } from '../../dist/space/log/stall-monitor.js';
import { fakeClock } from '../support/fake-clock.js';

/** A partition whose journal has just held back an answer. */
function holding() {
  const clock = fakeClock();
  const [logged, notices] = [[], []];
  const log = (_, message) => logged.push(message);
  const journal = { settled: false, backlog: { since: clock.now() } };
  const options = { index: 0, runtime: clock, logger: { info: log, warn: log } };
  new StallMonitor({ options, stalled: (reason) => notices.push(reason) }, journal).wake();
  return { clock, journal, logged, notices };
}

describe('answers that wait for a disk', () => {
  it('are stalled after three seconds, which is logged once and told until it is over', () => {
    const { clock, journal, logged, notices } = holding();
    clock.advance(3000);
    expect(notices).to.have.length(0);
    clock.advance(10_000);
    Object.assign(journal, { settled: true, backlog: undefined });
    clock.advance(10_000);
    expect(logged).to.deep.equal(['answers are stalled', 'answers are no longer stalled']);
    expect([notices.length, clock.timers.size]).to.deep.equal([40, 0]);
  });

  it('are not stalled while the disk gets on', () => {
    const { clock, journal, notices } = holding();
    for (let sync = 0; sync < 10; sync++) {
      clock.advance(2000);
      journal.backlog = { since: clock.now() };
    }
    expect(notices).to.have.length(0);
  });

  it('are not stalled because the process was blocked', () => {
    const { clock, notices } = holding();
    clock.advance(500);
    for (const timer of clock.timers) timer.at += 60_000;
    clock.advance(60_250);
    expect(notices).to.have.length(0);
  });
});
