import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { connect, defineType, serve } from 'tuplegrid';
import { idsOn } from '../support/backends.js';
import { concurrently } from '../support/concurrently.js';
import { startCluster, startProgram, startServer } from '../support/processes.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { isWaiting, rejection, until } from '../support/waiting.js';

const BLOCKED_TAKER = fileURLToPath(new URL('programs/blocked-taker.js', import.meta.url));
const Job = defineType('Job', { id: 'id' });
const jobs = (...ids) => ids.map((id) => ({ id }));

async function killedTaker(own, url) {
  const space = own(await connect(url));
  const taker = own(startProgram([BLOCKED_TAKER, url]));
  await taker.nextLine();
  await taker.stop('SIGKILL');
  await space.transactions();

  for (const job of jobs(1, 2, 3, 4, 5)) await space.write(Job, job);
  expect(await space.takeMultiple(Job, {})).to.have.deep.members(jobs(1, 2, 3, 4, 5));
}

async function takeDuring(own, signal) {
  const server = own(await startServer());
  const space = own(await connect(server.url));
  const startedAt = Date.now();
  const take = space.take(Job, {}, { timeout: 2000 });
  expect(await isWaiting(space, take)).to.equal(true);
  server.child.kill(signal);
  const error = await take.then(
    () => expect.fail('the take resolved'),
    (thrown) => thrown,
  );
  expect(error.code).to.be.oneOf(['OUTCOME_UNKNOWN', 'UNAVAILABLE']);
  expect(error.message).to.include(server.url);
  expect(Date.now() - startedAt).to.be.below(6000);
  return { server, space };
}

describe('outages', () =>
  concurrently({
    async "a holder whose traffic is dropped loses its locks and waiters within 10 s, and an idle one doesn't"(
      own,
    ) {
      const server = own(await serve({ port: 0 }));
      const proxy = own(await startTcpProxy(server.url));
      const [idle, cutOff] = [own(await connect(server.url)), own(await connect(proxy.url))];
      await server.space.writeMultiple(Job, jobs(1, 2));
      const [kept, lost] = [await idle.begin(), await cutOff.begin()];
      await kept.takeById(Job, 2);
      await lost.takeById(Job, 1);
      const waiter = cutOff.take(Job, { id: 3 }, { timeout: Infinity });
      expect(await isWaiting(cutOff, waiter)).to.equal(true);

      proxy.sever();

      expect(await server.space.takeById(Job, 1, { timeout: 10_000 })).to.deep.equal({ id: 1 });
      await server.space.write(Job, { id: 3 });
      await rejection(waiter, 'OUTCOME_UNKNOWN');
      await rejection(lost.commit(), 'TRANSACTION_ABORTED');
      await kept.commit();
      expect(await cutOff.readMultiple(Job, {})).to.deep.equal(jobs(3));
    },

    async 'a reply that takes longer than the heartbeats allow still arrives, over a slow link'(own) {
      const server = own(await serve({ port: 0 }));
      const proxy = own(await startTcpProxy(server.url, { replyBytesPerSecond: 200_000 }));
      const space = own(await connect(proxy.url));
      await server.space.write(Job, { id: 1, text: 'x'.repeat(2_000_000) });
      const tx = await space.begin();
      expect((await tx.takeById(Job, 1)).text).to.have.length(2_000_000);
      await tx.commit();
    },

    'a blocked taker that is killed takes nothing from a server': async (own) =>
      killedTaker(own, own(await serve({ port: 0 })).url),

    'a take fails when its server is stopped': (own) => takeDuring(own, 'SIGTERM'),

    async 'a take fails soon after its timeout when its server is frozen, and waits no more on a thaw'(own) {
      const { server, space } = await takeDuring(own, 'SIGSTOP');
      server.child.kill('SIGCONT');
      await space.write(Job, { id: 1 });
      expect(await space.take(Job, {})).to.deep.equal({ id: 1 });
    },

    async 'a transaction fails after a restart, and writes nothing, while its handle reconnects'(own) {
      const server = own(await startServer());
      const space = own(await connect(server.url));
      await space.write(Job, { id: 1 });
      const tx = await space.begin();
      await tx.readById(Job, 1);

      await server.stop();
      await rejection(space.count(Job, {}), 'UNAVAILABLE');
      own(await server.restart());

      await rejection(tx.write(Job, { id: 1, done: true }), 'TRANSACTION_ABORTED');
      await rejection(tx.commit(), 'TRANSACTION_ENDED');
      expect(await space.count(Job, {})).to.equal(0);
      expect(await space.write(Job, { id: 2 })).to.deep.equal({ id: 2 });
    },

    async 'space.transaction runs again when its connection is cut before the commit'(own) {
      const server = own(await serve({ port: 0 }));
      const proxy = own(await startTcpProxy(server.url));
      const space = own(await connect(proxy.url));
      let runs = 0;
      await space.transaction(async (tx) => {
        await tx.write(Job, { id: ++runs });
        if (runs === 1) proxy.cut();
        await tx.write(Job, { id: 10 + runs });
      });
      expect(await space.readMultiple(Job, {})).to.have.deep.members(jobs(2, 12));
    },

    async 'on a cluster, a killed taker takes nothing, and a dead partition fails only what needs it'(own) {
      const cluster = own(await startCluster());
      await killedTaker(own, cluster.urls[0]);
      const space = own(await connect(cluster.urls[0]));
      const [[live], [dead]] = [idsOn(space, 0), idsOn(space, 2)];
      await cluster.nodes[2].stop();
      await space.readById(Job, dead).catch(() => {});

      const needy = [
        space.readById(Job, dead),
        space.write(Job, { id: dead }),
        space.count(Job, {}),
        space.readMultiple(Job, {}),
        space.take(Job, {}, { timeout: 20_000 }),
      ];
      for (const error of await Promise.all(needy.map((call) => rejection(call, 'UNAVAILABLE'))))
        expect(error.message).to.include(cluster.urls[2]);
      await rejection(space.writeMultiple(Job, jobs(live, dead)), 'UNAVAILABLE');
      const newcomer = own(await connect([cluster.urls[2], cluster.urls[1]]));
      expect(await newcomer.readById(Job, live)).to.equal(null);
      await newcomer.write(Job, { id: live });

      cluster.nodes[2] = await cluster.nodes[2].restart();
      await space.write(Job, { id: dead });
      expect(await until(() => newcomer.count(Job, {}))).to.equal(2);
    },
  }));
