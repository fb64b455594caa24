import { expect } from 'chai';
import { Shipper } from '../../dist/space/replication/shipper.js';
import { until } from '../support/waiting.js';

const MIB = 1024 * 1024;

/** A stream to a node that is level, and answers a batch only when the test says so. */
async function following() {
  const clock = { ms: 0, now: () => clock.ms };
  const owed = [];
  const connection = {
    closed: false,
    frameBytes: 64 * MIB,
    post() {},
    minor: 1,
    send(kind, _, reply) {
      if (kind.name === 'follow') reply.resolve({ copy: 'theirs', lineage: 'ours', epoch: 1, number: 0 });
      else owed.push(reply);
    },
  };
  const shipper = new Shipper(
    'theirs',
    { connection: () => connection, close() {} },
    {
      runtime: clock,
      copy: { identity: { history: 'ours' }, tail: { after: () => [] } },
      isTaken: () => false,
      mark() {},
      progress() {},
      changed() {},
    },
  );
  await until(() => shipper.stage === 'following');
  const bytes = new Uint8Array(MIB);
  let number = 0;
  /** In a tenth of a second, so many batches of 1 MiB are sent, and so many answered. */
  function tick(sent, answered) {
    for (let count = 0; count < sent; count++)
      shipper.ship({ epoch: 1, number: ++number, urgency: 1, bytes });
    clock.ms += 100;
    for (const reply of owed.splice(0, answered)) reply.resolve(null);
    shipper.check();
  }
  return { shipper, tick, owed };
}

describe('the stream to a backup', () => {
  for (const [title, sent, answered, failure] of [
    ['goes on while it is idle', 0, 0, undefined],
    ['goes on while the backup keeps up', 10, 10, undefined],
    ['ends when the backup stops answering', 1, 0, 'it has stopped answering'],
    ['ends before a slow backup has filled the memory', 10, 1, "it can't keep up"],
  ]) {
    it(title, async () => {
      const { shipper, tick } = await following();
      for (let count = 0; count < 50; count++) tick(sent, answered);
      expect([shipper.stage, shipper.failure?.message]).to.deep.equal([
        failure ? 'ended' : 'following',
        failure,
      ]);
    });
  }

  for (const [title, arriving, stage] of [
    ['goes on while the oldest batch is still arriving', 0, 'following'],
    ['ends when the backup takes in later batches, and leaves the oldest unanswered', 1, 'ended'],
  ]) {
    it(title, async () => {
      const { shipper, tick, owed } = await following();
      tick(3, 1);
      for (let count = 0; count < 100; count++) {
        if (count % 10 === 0) for (const reply of owed.slice(arriving)) reply.arriving();
        tick(0, 0);
      }
      expect(shipper.stage).to.equal(stage);
    });
  }
});
