/**
 * The port of a partition or a manager. It accepts WebSocket connections, and passes plain HTTP requests to a
 * handler.
 */
import { type IncomingMessage, STATUS_CODES, type ServerResponse, createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { AddressInfo, DropArgument, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocketServer } from 'ws';
import { SpaceError, messageOf } from '../model/errors.js';
import { DEFAULT_LIMITS, type Limits, exceeded } from '../model/limits.js';
import { writeHandshake } from '../protocol/handshake.js';
import { HEARTBEAT_MS } from '../protocol/timing.js';
import { type Access, OPEN_ON_LOOPBACK } from './access.js';
import type { Logger } from '../model/logger.js';
import { type Service, SocketSession } from './socket-session.js';

/** How long a closing node waits for clients to hang up after it has sent them a goodbye. */
const CLOSE_TIMEOUT_MS = 500;
/** This many connections past the limit are told why they are refused. Any more are just dropped. */
const SPARE_CONNECTIONS = 256;
/** A connection that hasn't sent its request's headers within this time is dropped. */
const HEADERS_TIMEOUT_MS = 10_000;

/**
 * Handles a plain HTTP request. If `refusal` is set, the handler must not serve the request, and reports that
 * error in its own format.
 */
export type RequestHandler = (
  request: IncomingMessage,
  response: ServerResponse,
  refusal: SpaceError | undefined,
) => void;

export interface ListenOptions {
  readonly host: string;
  readonly port: number;
  readonly service: Service;
  readonly logger: Logger;
  readonly access?: Access;
  readonly limits?: Limits;
  readonly tls?: { readonly cert: Uint8Array; readonly key: Uint8Array } | undefined;
  readonly http?: RequestHandler;
}

export interface Listener {
  readonly url: string;
  /** How many connections are open, WebSocket and HTTP together. */
  readonly connections: number;
  close(): Promise<void>;
}

export async function listen(options: ListenOptions): Promise<Listener> {
  const {
    host,
    port,
    service,
    logger,
    access = OPEN_ON_LOOPBACK,
    limits = DEFAULT_LIMITS,
    tls,
    http = socketsOnly(logger),
  } = options;
  const sessions = new Set<SocketSession>();
  const streams = new Set<Socket>();
  const sockets = new WebSocketServer({
    noServer: true,
    maxPayload: limits.frameBytes,
    clientTracking: false,
  });
  const refusalOf = (request: IncomingMessage): SpaceError | undefined => {
    try {
      access.checkHostAndOrigin(request);
    } catch (error) {
      return error as SpaceError;
    }
    return streams.size > limits.connections
      ? exceeded('connections', limits.connections, 'This connection', 'share one space in each process')
      : undefined;
  };

  const timeouts = {
    headersTimeout: HEADERS_TIMEOUT_MS,
    connectionsCheckingInterval: HEADERS_TIMEOUT_MS / 2,
  };
  const server = tls
    ? createSecureServer({
        cert: Buffer.from(tls.cert),
        key: Buffer.from(tls.key),
        ...timeouts,
        handshakeTimeout: HEADERS_TIMEOUT_MS,
      })
    : createServer(timeouts);
  server.maxConnections = limits.connections + SPARE_CONNECTIONS;
  server.on('connection', (stream: Socket) =>
    streams.add(stream.once('close', () => streams.delete(stream))),
  );
  server.on('drop', (peer?: DropArgument) =>
    logger.warn({ address: peer?.remoteAddress }, 'dropped a connection that was far over the limit'),
  );
  // Node itself answers bytes that aren't HTTP, and then ends the stream with the error, which is logged
  // here.
  const logFailure = (address: string | undefined, error: NodeJS.ErrnoException): void =>
    logger.warn({ address, error: error.code ?? error.message }, 'a connection failed');
  server.on('tlsClientError', (error: Error, stream: Socket) => logFailure(stream.remoteAddress, error));
  server.on(tls ? 'secureConnection' : 'connection', (stream: Socket) => {
    const address = stream.remoteAddress;
    stream.on('error', (error) => logFailure(address, error));
  });
  server.on('request', (request: IncomingMessage, response: ServerResponse) =>
    http(request, response, refusalOf(request)),
  );
  server.on('upgrade', (request: IncomingMessage, stream: Duplex, head: Buffer) => {
    const refusal = refusalOf(request);
    const address = request.socket.remoteAddress;
    if (refusal) {
      logger.warn({ address, error: refusal.message }, 'refused a connection');
      return refuseUpgrade(stream, refusal);
    }
    let upgraded = false;
    sockets.handleUpgrade(request, stream, head, (socket) => {
      upgraded = true;
      const session = new SocketSession({ socket, stream: request.socket, service, logger, access, limits });
      sessions.add(session);
      socket.once('close', () => sessions.delete(session));
    });
    if (!upgraded)
      logger.warn({ address, error: 'It is not a valid WebSocket upgrade.' }, 'refused a connection');
  });

  await new Promise<void>((resolve, reject) => {
    server.once('error', (cause: Error) => reject(cannotListen(host, port, cause)));
    server.listen(port, host, resolve);
  });
  server.on('error', (error: Error) =>
    logger.error({ error: error.message }, 'could not accept a connection'),
  );
  const heartbeat = setInterval(() => sessions.forEach((session) => session.beat()), HEARTBEAT_MS);

  return {
    url: `${tls ? 'wss' : 'ws'}://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    get connections() {
      return streams.size;
    },
    async close() {
      clearInterval(heartbeat);
      const closed = new Promise((resolve) => server.close(resolve));
      sockets.close();
      const anyClosing = (): boolean => [...sessions].some(({ closing }) => closing);
      for (let waitedMs = 0; waitedMs < CLOSE_TIMEOUT_MS && anyClosing(); waitedMs += 10) await sleep(10);
      for (const session of sessions) session.end();
      for (const stream of streams) stream.destroy();
      await closed;
    },
  };
}

const statusOf = ({ code }: SpaceError): number => (code === 'FORBIDDEN' ? 403 : 503);

const socketsOnly =
  (logger: Logger): RequestHandler =>
  (request, response, refusal) => {
    const status = refusal ? statusOf(refusal) : 426;
    logger.warn(
      { address: request.socket.remoteAddress, status, code: refusal?.code },
      'an HTTP request failed',
    );
    response.writeHead(status, {
      'content-type': 'text/plain; charset=utf-8',
      'x-content-type-options': 'nosniff',
    });
    response.end(
      `${refusal?.message ?? 'This is a Tuplegrid transaction manager. Connect to it by WebSocket.'}\n`,
    );
  };

/**
 * Refuses a WebSocket upgrade. The body has the form of a handshake, so that a client in Node can report the
 * reason.
 */
function refuseUpgrade(stream: Duplex, refusal: SpaceError): void {
  const [status, body] = [statusOf(refusal), writeHandshake(refusal)];
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'connection: close',
    'content-type: application/json',
    `content-length: ${Buffer.byteLength(body)}`,
  ];
  stream.on('error', () => {}).end(`${head.join('\r\n')}\r\n\r\n${body}`, () => stream.destroy());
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
