import { expect } from 'chai';
import { defineType, serve } from 'tuplegrid';
import { connectOver } from '../../dist/client/api/connect.js';
import { Access, Get, Write, WriteMode } from '../../dist/space/protocol/data-messages.js';
import { Define } from '../../dist/space/protocol/session-messages.js';
import { nodePlatform } from '../../dist/src/platform/node-platform.js';
import { owning } from '../support/concurrently.js';
import { rawClient } from '../support/raw-client.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { rejection, until } from '../support/waiting.js';

const Thing = defineType('Thing', { id: 'id' });
const MEGABYTE = 1024 * 1024;

describe('backpressure', () => {
  it("leaves a client's requests unserved while it doesn't read, and serves others", () =>
    owning(async (own) => {
      const reads = 256;
      const { url, space } = own(await serve({ port: 0 }));
      await space.write(Thing, { id: 'big', text: 'x'.repeat(MEGABYTE / 4) });
      const [client, other] = [own(await rawClient(url)), own(await rawClient(url))];
      const write = (caller, callId, id) =>
        caller.request(callId, Write, [0, null, 0, { id }, WriteMode.any, null]);
      for (const caller of [client, other]) caller.request(0, Define, [0, Thing.shape.definition]);

      client.socket.pause();
      write(client, 1, 'first');
      for (let id = 2; id <= reads; id++)
        client.request(id, Get, [0, null, 0, 'big', null, Access.committed]);
      write(client, reads + 1, 'last');
      await until(() => space.readById(Thing, 'first'));
      for (let trip = 1; trip <= 20; trip++) {
        write(other, trip, 'other');
        expect((await other.next())[0]).to.equal(trip);
      }
      expect(await space.readById(Thing, 'last')).to.equal(null);

      client.socket.resume();
      const answered = [];
      while (answered.length <= reads)
        answered.push(...(await client.next()).filter((_, at) => at % 2 === 0));
      expect(answered).to.deep.equal(Array.from({ length: reads + 1 }, (_, at) => at + 1));
      expect(await space.readById(Thing, 'last')).to.deep.equal({ id: 'last' });
    }));

  /** Issues 64 MB of writes to a server that isn't reading. */
  async function flood(own) {
    const server = own(await serve({ port: 0 }));
    const proxy = own(await startTcpProxy(server.url));
    const { transport } = nodePlatform();
    let socket;
    const watched = { ...transport, open: (...args) => (socket = transport.open(...args)) };
    const space = own(await connectOver({ ...nodePlatform(), transport: watched }, proxy.url));
    proxy.stallRequests();
    const text = 'x'.repeat(MEGABYTE / 32);
    const writes = Array.from({ length: 2048 }, (_, turn) =>
      space.write(Thing, { id: turn % 2, turn, text }),
    );
    await until(() => socket.buffered > 4 * MEGABYTE);
    return { server, proxy, socket, writes };
  }

  it("keeps a client's calls out of a full socket, and sends them in order later", () =>
    owning(async (own) => {
      const { server, proxy, socket, writes } = await flood(own);
      expect(socket.buffered).to.be.below(6 * MEGABYTE);
      proxy.resumeRequests();
      await Promise.all(writes);
      const stored = await server.space.readByIds(Thing, [0, 1]);
      expect(stored.map(({ turn }) => turn)).to.deep.equal([2046, 2047]);
    }));

  it('tells the calls that were never sent from those that may have arrived', () =>
    owning(async (own) => {
      const { proxy, writes } = await flood(own);
      proxy.cut();
      await Promise.allSettled(writes);
      await rejection(writes[0], 'OUTCOME_UNKNOWN');
      await rejection(writes.at(-1), 'UNAVAILABLE');
    }));

  it('fails only the call that is larger than a frame', () =>
    owning(async (own) => {
      const space = own(await connectOver(nodePlatform(), own(await serve({ port: 0 })).url));
      await Promise.all([
        space.write(Thing, { id: 1, shape: 'seen first here' }),
        rejection(space.write(Thing, { id: 2, bytes: new Uint8Array(65 * MEGABYTE) }), 'LIMIT_EXCEEDED'),
        space.write(Thing, { id: 3, shape: 'seen again' }),
      ]);
      expect((await space.readMultiple(Thing, {})).map(({ id }) => id)).to.have.members([1, 3]);
    }));
});
