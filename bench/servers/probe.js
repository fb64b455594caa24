// Loaded into each Tuplegrid server under test, to answer questions about its process. Idle, it costs nothing.
import { ownCpuUs } from '../measure/driver.js';
import { memory, startProfile, stopProfile } from '../measure/introspection.js';

let requests = 0;

const QUESTIONS = {
  cpuUs: ownCpuUs,
  memory,
  startProfile,
  stopProfile,
  requests: () => requests,
  /** Every request that comes over a socket is checked once. Counting slows that down, so it follows the timing. */
  async countRequests() {
    const { MESSAGES } = await import('../../dist/space/protocol/catalogue.js');
    for (const kind of MESSAGES.values()) {
      const check = kind.check.bind(kind);
      kind.check = (args) => (requests++, check(args));
    }
  },
};

process.on('message', async ({ question, argument }) => {
  process.send({ answer: await QUESTIONS[question](argument) });
});
process.on('disconnect', () => process.exit(1));
process.channel?.unref();
