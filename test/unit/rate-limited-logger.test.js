import { expect } from 'chai';
import { RateLimitedLogger } from '../../dist/space/server/rate-limited-logger.js';
import { fakeClock } from '../support/fake-clock.js';

describe('the rate limit of the log', () => {
  let clock, lines, logger;
  beforeEach(() => {
    [clock, lines] = [fakeClock(), []];
    const write = (level) => (fields, msg) => lines.push({ level, ...fields, msg });
    logger = new RateLimitedLogger(
      { info: write('info'), warn: write('warn'), error: write('error') },
      clock,
    );
  });

  it('writes a repeated line once, then how many it suppressed, and then starts afresh', () => {
    for (let count = 0; count < 1000; count++) logger.error({ size: 1n }, 'failed');
    const line = { level: 'error', size: 1n, msg: 'failed' };
    clock.advance(9999);
    expect(lines).to.deep.equal([line]);
    clock.advance(1);
    logger.error({ size: 1n }, 'failed');
    clock.advance(10_000);
    expect(lines).to.deep.equal([line, { ...line, suppressed: 999, lastAgoMs: 10_000 }, line]);
    expect(clock.timers.size).to.equal(0);
  });

  it('bounds the lines of a message whose fields vary, and hides no other message', () => {
    for (let client = 0; client < 1000; client++) logger.warn({ client }, 'refused');
    logger.warn({}, 'another');
    expect(lines.map(({ client, msg }) => client ?? msg)).to.deep.equal([
      0,
      1,
      2,
      3,
      4,
      5,
      6,
      7,
      8,
      9,
      'another',
    ]);
    logger.flush();
    expect(lines.slice(11)).to.deep.equal([
      { level: 'warn', client: 999, suppressed: 990, lastAgoMs: 0, msg: 'refused' },
    ]);
    expect(clock.timers.size).to.equal(0);
  });
});
