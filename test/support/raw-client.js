// A bare WebSocket to a node, for sending what the real client never would.
import { on, once } from 'node:events';
import { WebSocket } from 'ws';
import { Decoder, Encoder } from '../../dist/space/protocol/codec.js';
import { writeHandshake } from '../../dist/space/protocol/handshake.js';

/** With `greet: false` the handshake is left to the test. Other options are those of `ws`. */
export async function rawClient(url, { greet = true, ...options } = {}) {
  const socket = new WebSocket(url, options);
  const messages = on(socket, 'message');
  const [encoder, decoder] = [new Encoder(), new Decoder()];
  const client = {
    socket,
    closed: new Promise((resolve) => socket.once('close', resolve)),
    request: (callId, kind, args) => socket.send(encoder.encode([callId, kind.code, args])),
    /** The next frame that isn't a heartbeat or a notice: a run of replies, or the object in a text frame. */
    async next() {
      const [data, binary] = (await messages.next()).value;
      const frame = binary ? decoder.decode(data) : JSON.parse(data);
      return frame.length === 0 || frame[0] === 0 ? client.next() : frame;
    },
    stop: () => socket.terminate(),
  };
  await once(socket, 'open');
  if (greet) {
    socket.send(writeHandshake({ key: 'raw' }));
    await client.next();
  }
  return client;
}
