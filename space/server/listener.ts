/** Accepts WebSocket connections for a partition or a manager. */
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocketServer } from 'ws';
import { SpaceError, messageOf } from '../model/errors.js';
import { MAX_FRAME_BYTES } from '../protocol/handshake.js';
import { HEARTBEAT_MS } from '../protocol/timing.js';
import type { Logger } from './logger.js';
import { type Service, SocketSession } from './socket-session.js';

/** How long a closing node waits for the clients that it has said goodbye to. */
const PARTING_MS = 500;

export interface ListenOptions {
  readonly host: string;
  readonly port: number;
  readonly service: Service;
  readonly logger: Logger;
}

export interface Listener {
  readonly url: string;
  close(): Promise<void>;
}

export async function listen({ host, port, service, logger }: ListenOptions): Promise<Listener> {
  const sessions = new Set<SocketSession>();
  const sockets = new WebSocketServer({ noServer: true, maxPayload: MAX_FRAME_BYTES, clientTracking: false });
  const server = createServer((_request, response) => {
    response.writeHead(426, { 'content-type': 'text/plain', upgrade: 'websocket' });
    response.end('This is a Tuplegrid node. Connect to it by WebSocket.\n');
  });
  server.on('upgrade', (request, stream, head) => {
    sockets.handleUpgrade(request, stream, head, (socket) => {
      const session = new SocketSession({ socket, stream: request.socket, service, logger });
      sessions.add(session);
      socket.once('close', () => sessions.delete(session));
    });
  });

  await new Promise<void>((resolve, reject) => {
    server.once('error', (cause) => reject(cannotListen(host, port, cause)));
    server.listen(port, host, resolve);
  });
  server.on('error', (error) => logger.error({ error: error.message }, 'could not accept a connection'));
  const heartbeat = setInterval(() => sessions.forEach((session) => session.beat()), HEARTBEAT_MS);

  return {
    url: `ws://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    async close() {
      clearInterval(heartbeat);
      const closed = new Promise((resolve) => server.close(resolve));
      sockets.close();
      for (
        let waitedMs = 0;
        waitedMs < PARTING_MS && [...sessions].some(({ parting }) => parting);
        waitedMs += 10
      )
        await sleep(10);
      for (const session of sessions) session.end();
      server.closeAllConnections();
      await closed;
    },
  };
}

function cannotListen(host: string, port: number, cause: NodeJS.ErrnoException): SpaceError {
  const reason =
    cause.code === 'EADDRINUSE'
      ? 'the port is in use. Stop what is using it, or choose another'
      : messageOf(cause);
  return new SpaceError('UNAVAILABLE', `Can't listen on ${host} port ${port}: ${reason}.`, {
    cause,
    retryable: false,
  });
}
