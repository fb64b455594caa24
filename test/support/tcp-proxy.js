// A loopback TCP proxy, for a network that stalls, loses everything or is slow.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Transform } from 'node:stream';

/** With `requestBytesPerSecond` or `replyBytesPerSecond`, what goes that way trickles through at that rate. */
export async function startTcpProxy(targetUrl, { requestBytesPerSecond, replyBytesPerSecond } = {}) {
  const pairs = new Set();
  const server = createServer((client) => {
    const node = connect(Number(new URL(targetUrl).port), '127.0.0.1');
    const pair = { client, node, severed: false };
    pairs.add(pair);
    for (const socket of [client, node]) {
      socket.on('error', () => {});
      socket.on('close', () => pair.severed || cut(pair));
    }
    (requestBytesPerSecond ? client.pipe(throttle(requestBytesPerSecond)) : client).pipe(node);
    (replyBytesPerSecond ? node.pipe(throttle(replyBytesPerSecond)) : node).pipe(client);
  });
  function cut(pair) {
    pairs.delete(pair);
    pair.client.destroy();
    pair.node.destroy();
  }
  await once(server.listen(0, '127.0.0.1'), 'listening');

  // Each of these acts on the connections that are open now. New ones work as usual.
  return {
    url: `ws://127.0.0.1:${server.address().port}`,
    /** Leaves what clients send unread, so that their buffers fill. */
    stallRequests: () => pairs.forEach(({ client, node }) => client.unpipe(node)),
    resumeRequests: () => pairs.forEach(({ client, node }) => client.pipe(node)),
    /** Loses all traffic both ways, even a close. */
    sever() {
      for (const pair of pairs) {
        pair.severed = true;
        for (const socket of [pair.client, pair.node]) socket.unpipe().resume();
      }
    },
    cut: () => pairs.forEach(cut),
    stop() {
      pairs.forEach(cut);
      return new Promise((resolve) => server.close(resolve));
    },
  };
}

function throttle(bytesPerSecond) {
  return new Transform({
    transform(chunk, _, done) {
      setTimeout(() => done(null, chunk), (1000 * chunk.length) / bytesPerSecond);
    },
  });
}
