import { expect } from 'chai';
import { activityBetween } from '../../dist/src/console/page/activity.js';

const reading = (requests, counts, since = 1) => ({
  usage: { since, requests, latency: { bounds: [1, 10], counts } },
});
const idle = reading(0, [0, 0, 0]);

describe("the console's rate and latency", () => {
  it('come from what happened between two readings', () => {
    const { rate, median, p99 } = activityBetween(
      [reading(50, [0, 0, 50])],
      [reading(150, [80, 20, 50])],
      2000,
    );
    expect([rate, median]).to.deep.equal([50, 50 / 80]);
    expect(p99).to.be.closeTo(1 + (9 * 19) / 20, 1e-9);
  });

  it("weigh each partition's sample by its calls", () => {
    const after = [reading(9990, [10, 0, 0]), reading(10, [0, 0, 10])];
    expect(activityBetween([idle, idle], after, 1000).p99).to.be.below(1);
  });

  it('put calls beyond the last bound at that bound', () => {
    expect(activityBetween([idle], [reading(1, [0, 0, 1])], 1000).median).to.equal(10);
  });

  it('leave out a partition that is down or has restarted, and give no latency for no calls', () => {
    const after = [{ usage: null }, reading(7, [7, 0, 0], 2), idle];
    expect(activityBetween([idle, idle, idle], after, 1000)).to.deep.equal({
      rates: [undefined, undefined, 0],
      rate: 0,
      median: undefined,
      p99: undefined,
    });
  });
});
