import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect } from 'chai';
import { connect, serve } from 'tuplegrid';
import { connectOver } from '../../dist/client/api/connect.js';
import { writeHandshake } from '../../dist/space/protocol/handshake.js';
import { nodePlatform } from '../../dist/src/platform/node-platform.js';
import { freshType } from '../support/backends.js';
import { owning } from '../support/concurrently.js';
import { fakeClock } from '../support/fake-clock.js';
import { freePorts } from '../support/processes.js';
import { rejection } from '../support/waiting.js';

/** Stands for a proxy with nothing behind it, and notes what it is asked for. */
async function startEmptyProxy() {
  const asked = new Set();
  const server = createServer().on('upgrade', ({ url }, socket) => {
    asked.add(url);
    socket.on('error', () => {}).end('HTTP/1.1 404 Not Found\r\ncontent-length: 0\r\n\r\n');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { asked, url: `ws://127.0.0.1:${server.address().port}`, close: () => server.close() };
}

describe('the URL of a node', () => {
  it('is dialled with the path and query that were given, and named with its option', () =>
    owning(async (own) => {
      const { url, asked } = own(await startEmptyProxy());
      const paths = ['/grid', '/grid/', '/?to=grid/', '/grid/?to=a/'];
      const { message } = await rejection(connect(paths.map((path) => url + path)), 'UNAVAILABLE');
      expect([...asked]).to.have.members(paths);
      for (const path of paths) expect(message).to.include(`${url}${path}: it answered with HTTP status 404`);
      expect(message).to.include('the first argument of connect()');

      const node = own(await serve({ port: 0 }));
      expect((await rejection(connect(node.url, { manager: `${url}/manager/` }), 'UNAVAILABLE')).message)
        .to.include(`${url}/manager/:`)
        .and.include('the manager option');
    }));

  it('keeps its path on the way from --peers to a client', () =>
    owning(async (own) => {
      const { url, asked } = own(await startEmptyProxy());
      const peers = [`ws://127.0.0.1:${await freePorts(1)}`, `${url}/grid/`];
      const space = own(await connect(own(await serve({ partition: 0, peers })).url));
      expect((await rejection(space.count(freshType(), {}), 'UNAVAILABLE')).message)
        .to.include(`${url}/grid/:`)
        .and.include('--peers');
      expect([...asked]).to.deep.equal(['/grid/']);
    }));

  it('is the same with and without a slash at the end', () =>
    owning(async (own) => {
      const peers = (await freePorts(2)).map((port) => `ws://127.0.0.1:${port}/grid`);
      own(await serve({ partition: 0, peers }));
      own(await serve({ partition: 1, peers: peers.map((url) => `${url}/`) }));
      for (const url of peers) expect(await own(await connect(url)).count(freshType(), {})).to.equal(0);
      const twice = serve({ partition: 0, peers: [peers[0], `${peers[0]}/`] });
      expect((await rejection(twice, 'INVALID_ARGUMENT')).message).to.include('twice');
    }));

  it('is named, with --advertise, for each primary that was tried', async () => {
    const [seed, silent, refusing] = [1, 2, 3].map((port) => `ws://127.0.0.1:${port}`);
    let [revision, primary] = [1, silent];
    const welcome = () => {
      const partitions = [{ epoch: revision, primary, backups: [], catchingUp: [], trouble: null }];
      const replica = { epoch: null, view: { id: 'one', revision, partitions } };
      return writeHandshake({ partition: 0, peers: [], history: 'none', replica });
    };
    const open = (url, events) => {
      if (url === seed) queueMicrotask(() => events.message(welcome()));
      if (url === refusing) queueMicrotask(() => events.closed('ECONNREFUSED'));
      return { send() {}, destroy() {}, close: () => queueMicrotask(() => events.closed('closed')) };
    };
    const runtime = fakeClock();
    const space = await connectOver({ runtime, transport: { ...nodePlatform().transport, open } }, seed);
    const failure = rejection(space.count(freshType(), {}), 'UNAVAILABLE');
    for (let elapsedMs = 0; elapsedMs < 30_000; elapsedMs += 50) {
      if (elapsedMs === 1000) [revision, primary] = [2, refusing];
      runtime.advance(50);
      await new Promise(setImmediate);
    }
    expect((await failure).message)
      .to.include(`${silent} (no answer), ${refusing} (ECONNREFUSED)`)
      .and.include('--advertise');
    await space.close();
  });
});
