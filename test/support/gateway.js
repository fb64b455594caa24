// A loopback TCP proxy for a link that can be cut, and mended again.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Its `url` has the target's scheme. The target needn't be running. */
export async function startGateway(targetUrl) {
  const { protocol, port } = new URL(targetUrl);
  const pairs = new Set();
  let manner;

  function close(pair) {
    pairs.delete(pair);
    for (const socket of pair) socket.destroy();
  }
  function join([caller, target]) {
    caller.pipe(target);
    target.pipe(caller);
  }
  const server = createServer({ noDelay: true }, (caller) => {
    if (manner === 'reset') return caller.destroy();
    const pair = [caller, connect({ port: Number(port), host: '127.0.0.1', noDelay: true })];
    pairs.add(pair);
    for (const socket of pair) {
      // An orderly end travels through the pipe, behind the data.
      socket.on('error', () => manner || close(pair));
      socket.on('close', () => pair.every(({ destroyed }) => destroyed) && pairs.delete(pair));
    }
    if (!manner) join(pair);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    url: `${protocol}//127.0.0.1:${server.address().port}`,
    /** With `stall` nothing passes until it is mended, and then arrives late. With `drop` it never does. `reset` hangs up. */
    cut(how = 'drop') {
      manner = how;
      for (const pair of pairs) {
        if (how === 'reset') close(pair);
        else for (const socket of pair) socket.unpipe().pause();
      }
    },
    mend() {
      if (!manner) return;
      for (const pair of pairs) {
        if (manner === 'stall' && !pair.some(({ destroyed }) => destroyed)) join(pair);
        else close(pair);
      }
      manner = undefined;
    },
    stop() {
      pairs.forEach(close);
      return new Promise((resolve) => server.close(resolve));
    },
  };
}
