import type { Socket } from 'node:net';
import { WebSocket } from 'ws';
import type { Platform } from '../client/connect.js';
import { systemRuntime } from '../space/model/runtime.js';

export const nodePlatform: Platform = {
  runtime: systemRuntime,
  transport: {
    open(url, events) {
      // A result is as large as the caller asked for, so the client sets no limit of its own.
      const socket = new WebSocket(url, { perMessageDeflate: false, maxPayload: 0 });
      let stream: Socket | undefined;
      let reason = 'the node closed it';
      socket.on('upgrade', (response) => (stream = response.socket));
      socket.on('open', () => events.opened());
      socket.on('message', (data: Buffer, isBinary) => events.message(isBinary ? data : data.toString()));
      socket.on(
        'error',
        (error: NodeJS.ErrnoException) => (reason = error.message || (error.code ?? reason)),
      );
      socket.on('close', () => events.closed(reason));
      return {
        get buffered() {
          return socket.bufferedAmount;
        },
        get received() {
          return stream?.bytesRead ?? 0;
        },
        send: (data) => socket.send(data),
        close: () => socket.close(),
        destroy: () => socket.terminate(),
      };
    },
    defer: (task) => process.nextTick(task),
  },
};
