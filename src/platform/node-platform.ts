import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { type ClientOptions, WebSocket } from 'ws';
import type { Platform } from '../../client/api/connect.js';
import type { Credentials } from '../../client/connections/credentials.js';
import { systemRuntime } from '../../space/model/runtime.js';

const MAX_REFUSAL = 16 * 1024;

export function nodePlatform(tls?: Credentials['tls']): Platform {
  return {
    runtime: systemRuntime,
    transport: {
      open(url, events) {
        // A result is as large as the caller asked for, so the client sets no limit of its own.
        const socket = new WebSocket(url, {
          ...(tls as ClientOptions),
          perMessageDeflate: false,
          maxPayload: 0,
          autoPong: false,
          ...(canSkipMasking(url) && { generateMask: zeroMask }),
        });
        let stream: Socket | undefined;
        let reason: string | undefined;
        socket.on('upgrade', (response) => (stream = response.socket));
        // Only one pong is sent at a time. Left to itself, `ws` ends a socket whose pongs pile up behind a
        // long upload.
        let ponging = false;
        socket.on('ping', (data) => {
          if (ponging) return;
          ponging = true;
          socket.pong(data, undefined, () => (ponging = false));
        });
        socket.on('open', () => events.opened());
        socket.on('message', (data: Buffer, isBinary) => events.message(isBinary ? data : data.toString()));
        socket.on('error', (error: NodeJS.ErrnoException) => (reason ??= error.message || error.code));
        socket.on('close', () => events.closed(reason ?? 'the node closed it'));
        socket.on('unexpected-response', (_request, response) => {
          reason = `it answered with HTTP status ${response.statusCode}`;
          void bodyOf(response).then((body) => {
            // A node that refuses the upgrade says why, as it would in a handshake.
            if (body.startsWith('{"tuplegrid":')) events.message(body);
            socket.terminate();
          });
        });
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
}

/**
 * WebSocket masking keeps a payload from fooling an HTTP proxy on the way. Inside TLS or on loopback, no
 * proxy sees the payload.
 */
function canSkipMasking(url: string): boolean {
  return url.startsWith('wss:') || /^ws:\/\/(127\.0\.0\.1|\[::1\]|localhost)(:\d+)?(\/|$)/.test(url);
}

/** A mask of zeros, for which `ws` skips the masking at both ends. */
const zeroMask = (mask: Buffer): void => void mask.fill(0);

async function bodyOf(response: IncomingMessage): Promise<string> {
  let body = '';
  try {
    for await (const text of response.setEncoding('utf8'))
      if ((body += text as string).length > MAX_REFUSAL) break;
  } catch {
    // The body couldn't be read, so the HTTP status has to serve as the reason.
  }
  return body;
}
