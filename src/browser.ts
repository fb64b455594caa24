/// <reference lib="esnext.disposable" preserve="true" />
/** `tuplegrid/client` in a browser. */
import { type ConnectOptions, connectOver } from '../client/api/connect.js';
import type { Transport } from '../client/connections/transport.js';
import type { Space } from '../client/api/space.js';
import { systemRuntime } from '../space/model/runtime.js';

export * from './api.js';

/** A browser hides why a socket didn't open, so that a node's refusal looks like a node that is down. */
function whyUnopened(): string {
  const { origin } = globalThis as { origin?: string };
  const advice = origin === undefined ? '' : ` (if the node is up, it may need --allow-origin ${origin})`;
  return `the socket didn't open${advice}`;
}

const transport: Transport = {
  hidesProgress: true,
  open(url, events) {
    const socket = new WebSocket(url);
    let open = true;
    let opened = false;
    const closed = (reason: string): void => {
      if (open) events.closed(reason);
      open = false;
    };
    socket.binaryType = 'arraybuffer';
    socket.onopen = () => ((opened = true), events.opened());
    socket.onmessage = ({ data }: { data: string | ArrayBuffer }) =>
      events.message(typeof data === 'string' ? data : new Uint8Array(data));
    socket.onclose = ({ code }) => closed(opened ? `the socket closed with code ${code}` : whyUnopened());
    return {
      get buffered() {
        return socket.bufferedAmount;
      },
      received: 0,
      send: (data) => socket.send(data),
      close: () => socket.close(),
      // A browser can't destroy a socket, and may wait long for a dead peer to close it, so the end is
      // reported now.
      destroy: () => (socket.close(), queueMicrotask(() => closed('it was cut'))),
    };
  },
  defer: (task) => queueMicrotask(task),
};

/** Connects to a server or a cluster. Any one node's URL is enough. */
export function connect(url: string | readonly string[], options?: ConnectOptions): Promise<Space> {
  return connectOver({ transport, runtime: systemRuntime }, url, options);
}
