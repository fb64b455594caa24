// How a handle paces its rounds, against partitions that answer from a script, on a clock that the test moves.
import { expect } from 'chai';
import { Space } from '../../dist/client/api/space.js';
import { Cluster } from '../../dist/client/cluster/cluster.js';
import { Handle } from '../../dist/client/handle/handle.js';
import { fakeClock } from '../support/fake-clock.js';
import { rejection } from '../support/waiting.js';

const WILLING = {
  hold: () => ({ decided: [], restMs: 0 }),
  openView: () => ({ opened: true, restMs: 0 }),
};

/** Each script gives one partition's answers by the name of the message. An answer of undefined never comes. */
function scripted(...scripts) {
  const clock = fakeClock();
  const start = clock.now();
  const log = [];
  const links = scripts.map((script, partition) => {
    const post = ({ name }, args) => void log.push({ name, partition, at: clock.now() - start, ...args });
    const send = (kind, args, reply) => {
      post(kind, args);
      const answer = { ...WILLING, ...script }[kind.name]();
      if (answer) reply.resolve(answer);
    };
    const connection = { direct: true, closed: false, history: 'h', minor: 1, send, post };
    return { connection: () => connection, close: async () => {} };
  });
  const handle = new Handle({ cluster: new Cluster(links, clock), key: 'key', lockTimeoutMs: 5000 });
  return {
    space: new Space(handle, async () => {}),
    clock,
    sent: (name, partition = 0) => log.filter((each) => each.name === name && each.partition === partition),
    /** Moves the clock from timer to timer until the promise has settled. */
    async run(promise) {
      let settled = false;
      const result = promise.finally(() => (settled = true));
      result.catch(() => {});
      for (await new Promise(setImmediate); !settled; await new Promise(setImmediate)) {
        clock.advance(Math.min(...[...clock.timers].map(({ at }) => at)) - clock.now());
      }
      return result;
    },
  };
}

const nothing = () => {};

describe("a handle's rounds for snapshots", () => {
  it('need no hold on one partition', async () => {
    const { space, sent } = scripted({});
    await space.snapshot(nothing);
    expect([sent('hold').length, sent('openView')[0].held]).to.deep.equal([0, false]);
  });

  it('tell every partition of the commits that any has decided, and ask for the longest lease', async () => {
    const deciding = (...decided) => ({ hold: () => ({ decided, restMs: 0 }) });
    const { space, sent } = scripted(deciding('a'), deciding('b', 'c'));
    await Promise.all([10, 500, 20].map((lease) => space.snapshot(nothing, { lease })));
    for (const partition of [0, 1]) {
      expect(sent('openView', partition)).to.have.length(1);
      expect(sent('openView', partition)[0]).to.deep.include({ decided: ['a', 'b', 'c'], leaseMs: 500 });
    }
  });

  it('keep the longest rest that a partition asks for, however fast the caller loops', async () => {
    const resting = (restMs) => ({ openView: () => ({ opened: true, restMs }) });
    const { space, sent, run } = scripted(resting(40), resting(8));
    for (let count = 0; count < 3; count++) await run(space.snapshot(nothing));
    expect(sent('hold').map(({ at }) => at)).to.deep.equal([0, 40, 80]);
  });

  it('release the other holds at a refusal without waiting for their answers, and give up in the end', async () => {
    const { space, sent, run } = scripted(
      { hold: nothing },
      { hold: () => ({ decided: null, restMs: 9000 }) },
    );
    const { message } = await rejection(run(space.snapshot(expect.fail)), 'UNAVAILABLE');
    expect(message).to.include('other snapshots');
    expect(sent('hold').map(({ holdMs }) => holdMs)).to.deep.equal([50, 50, 50, 50]);
    expect(sent('closeView').map(({ at }) => at)).to.deep.equal(sent('hold').map(({ at }) => at));
    expect(sent('openView')).to.deep.equal([]);
  });

  it('ask for longer holds while one runs out, and close the views that did open', async () => {
    let rounds = 0;
    const { space, sent, run } = scripted({}, { openView: () => ({ opened: ++rounds > 6, restMs: 0 }) });
    await run(space.snapshot(() => expect(sent('closeView')).to.have.length(6)));
    await run(space.snapshot(nothing));
    expect(sent('hold').map(({ holdMs }) => holdMs)).to.deep.equal([50, 50, 100, 200, 400, 800, 800, 50]);
  });

  it('let a tool renew its lease, on the partitions too', async () => {
    const { space, sent, clock } = scripted({}, {});
    await space.snapshots.run({ leaseMs: 100 }, (scope) => {
      clock.advance(90);
      scope.renew();
      clock.advance(90);
      scope.checkOpen();
      clock.advance(10);
      expect(() => scope.renew()).to.throw('its lease has run out');
    });
    expect(sent('renewView', 1).map(({ at, leaseMs }) => [at, leaseMs])).to.deep.equal([[90, 100]]);
  });

  it('leave no timer behind when the space is closed', async () => {
    const { space, clock } = scripted({}, { openView: () => ({ opened: true, restMs: 40 }) });
    await space.snapshot(async () => {
      const resting = rejection(space.snapshot(expect.fail), 'CLOSED');
      await Promise.all([space.close(), resting]);
      expect(clock.timers.size).to.equal(0);
    });
  });
});
