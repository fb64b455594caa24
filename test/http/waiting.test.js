import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { entryRoutes } from '../../dist/src/http/routes/entries.js';
import { HeldTransactions } from '../../dist/src/http/held-transactions.js';
import { rawPost, rawSocket, withNode } from './support.js';

const Job = defineType('Job', { id: 'id', fifo: true });
const LONG = { timeout: 60_000 };

describe('a long poll', () => {
  const node = withNode();
  beforeEach(() => node.http.ok('PUT /v1/types/Job', { id: 'id', fifo: true }));

  it('is answered when an entry comes, in order of arrival', async () => {
    const { http, server } = node;
    const polls = [];
    for (const operation of ['read', 'take', 'take']) {
      polls.push(http.call('Job', operation, LONG));
      await http.untilMetric('waiters', polls.length);
    }
    await server.space.writeMultiple(Job, [{ id: 1 }, { id: 2 }]);
    expect((await Promise.all(polls)).map(({ entry }) => entry.id)).to.deep.equal([1, 1, 2]);
    expect(await server.space.count(Job, {})).to.equal(0);
  });

  it('gives null when its time is up', async () => {
    expect(await node.http.call('Job', 'take', { timeout: 20 })).to.deep.equal({ entry: null });
  });

  for (const manner of ['end', 'destroy', 'resetAndDestroy']) {
    it(`consumes nothing after a hang-up by ${manner}, even if it was pipelined`, async () => {
      const { http, server } = node;
      const socket = await rawSocket(server.url);
      socket.write(rawPost('/v1/types/Job/take', LONG).repeat(3));
      await http.untilMetric('waiters', 1);
      socket[manner]();
      await http.untilMetric('waiters', 0);
      await server.space.write(Job, { id: 1 });
      expect(await server.space.take(Job, {})).to.deep.equal({ id: 1 });
      expect(await server.space.transactions()).to.deep.equal([]);
    });
  }

  for (const where of ['outside a transaction', 'in a transaction']) {
    it(`puts back, in its place, an entry that it got as its caller hung up, ${where}`, async () => {
      const { space } = node.server;
      const held = new HeldTransactions(1);
      const { secret } = where === 'in a transaction' ? await held.begin(space, {}) : {};
      const caller = new AbortController();
      const take = entryRoutes(held).find(({ name }) => name === 'take');
      const poll = take.run({ space, pathParam: 'Job', body: LONG, secret, signal: caller.signal });
      await node.http.untilMetric('waiters', 1);
      // The partition is in this process, so it has given the entry before the next line runs.
      const written = space.writeMultiple(Job, [{ id: 1 }, { id: 2 }]);
      caller.abort('gone');
      expect(await poll.catch((reason) => reason)).to.equal('gone');
      await written;
      expect(await space.takeMultiple(Job, {})).to.deep.equal([{ id: 1 }, { id: 2 }]);
    });
  }

  it('keeps the requests that are pipelined behind it in order', async () => {
    const socket = await rawSocket(node.server.url);
    const write = rawPost('/v1/types/Job/write', { entry: { id: 2 } });
    socket.write(
      rawPost('/v1/types/Job/take', LONG) +
        write +
        rawPost('/v1/types/Job/count', {}, 'connection: close\r\n'),
    );
    await node.http.untilMetric('waiters', 1);
    await node.server.space.write(Job, { id: 1 });
    const bodies = Buffer.concat(await socket.toArray())
      .toString()
      .match(/^\{.*/gm);
    expect(bodies).to.deep.equal(['{"entry":{"id":1}}', '{"entry":{"id":2}}', '{"count":1}']);
  });

  it('is told when the node stops', async () => {
    const poll = node.http.refused(503, 'CLOSED', 'POST /v1/types/Job/take', LONG);
    await node.http.untilMetric('waiters', 1);
    await Promise.all([poll, node.server.close()]);
  });

  it('is dropped with its connection if too many are pipelined', async () => {
    const socket = await rawSocket(node.server.url);
    socket.resume().write(rawPost('/v1/types/Job/take', LONG).repeat(200));
    await new Promise((resolve) => socket.once('close', resolve));
    await node.http.untilMetric('waiters', 0);
  });
});
