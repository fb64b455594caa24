/**
 * gRPC calls to one server, with one message each way, over one HTTP/2 connection. It never retries or
 * reconnects, and takes no proxy from the environment.
 */
import { type ClientHttp2Session, type IncomingHttpHeaders, connect } from 'node:http2';
import { isIP, connect as connectTcp } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { Fields } from './protobuf.js';

/** Each message is led by a byte that says whether it is compressed, and four that give its length. */
const PREFIX_BYTES = 5;
const MAX_ANSWER_BYTES = 64 * 1024 * 1024;
const CLOSED = 'the connection was closed';

/** The contents of PEM files. Without `ca`, the system's authorities are trusted. */
export interface TlsFiles {
  readonly ca?: Buffer;
  readonly cert?: Buffer;
  readonly key?: Buffer;
}

/** The error for a call that the server answered with a status other than OK. */
export class StatusError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export class GrpcChannel {
  readonly #session: ClientHttp2Session;
  readonly #timeoutMs: number;
  /** Why the connection ended. The errors of its streams only say that they were cancelled. */
  #failure: Error | undefined;

  constructor(endpoint: string, tls: TlsFiles, timeoutMs: number) {
    const url = new URL(endpoint);
    const secure = url.protocol === 'https:';
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const address = { host, port: Number(url.port || (secure ? 443 : 80)) };
    // TLS has no place for an IP address as the server's name. The certificate is still checked against `host`.
    const name = isIP(host) ? {} : { servername: host };
    const socket = secure
      ? connectTls({ ...address, ...name, ...tls, ALPNProtocols: ['h2'] })
      : connectTcp(address);
    const failed = (error: Error): void => void (this.#failure ??= error);
    socket.on('error', failed);
    this.#session = connect(url, { createConnection: () => socket }).on('error', failed);
    this.#timeoutMs = timeoutMs;
  }

  call(path: string, request: readonly Uint8Array[], metadata: Record<string, string> = {}): Promise<Fields> {
    return new Promise<Buffer>((resolve, reject) => {
      if (this.#failure || this.#session.closed || this.#session.destroyed)
        return reject(this.#failure ?? new Error(CLOSED));
      const stream = this.#session.request({
        ':method': 'POST',
        ':path': path,
        'content-type': 'application/grpc',
        te: 'trailers',
        'grpc-timeout': `${this.#timeoutMs}m`,
        ...metadata,
      });
      const timer = setTimeout(
        () => reject(new Error(`no answer in ${this.#timeoutMs} ms`)),
        this.#timeoutMs,
      );
      const chunks: Buffer[] = [];
      let length = 0;
      let headers: IncomingHttpHeaders = {};
      let failure: Error | undefined;
      // The status comes after the message, or with the first headers if there is no message.
      const note = (more: IncomingHttpHeaders): void => void (headers = { ...headers, ...more });
      stream.on('response', note).on('trailers', note);
      stream.on('data', (chunk: Buffer) => {
        if ((length += chunk.length) <= MAX_ANSWER_BYTES) chunks.push(chunk);
        else stream.destroy(new Error('its answer is too long'));
      });
      stream.on('error', (error: Error) => (failure = error));
      stream.on('close', () => {
        clearTimeout(timer);
        if (headers['grpc-status'] === '0') resolve(Buffer.concat(chunks));
        else reject(refusalIn(headers) ?? this.#failure ?? failure ?? new Error(CLOSED));
      });
      const message = Buffer.concat([Buffer.alloc(PREFIX_BYTES), ...request]);
      message.writeUInt32BE(message.length - PREFIX_BYTES, 1);
      stream.end(message);
    }).then(messageIn);
  }

  /** Closes the connection. Calls that are under way fail with `reason`. */
  close(reason: Error): void {
    this.#failure ??= reason;
    this.#session.destroy();
  }
}

function refusalIn(headers: IncomingHttpHeaders): Error | undefined {
  const { 'grpc-status': status, 'grpc-message': text = `gRPC status ${String(status)}` } = headers;
  // A status message is percent-encoded. Only the escapes of ASCII characters are decoded.
  const decode = (escape: string): string => decodeURIComponent(escape);
  if (status !== undefined)
    return new StatusError(Number(status), String(text).replace(/%[0-7][0-9a-f]/gi, decode));
  const httpStatus = Number(headers[':status'] ?? 200);
  return httpStatus === 200 ? undefined : new Error(`it answered with HTTP status ${httpStatus}`);
}

function messageIn(body: Buffer): Fields {
  if (body.length < PREFIX_BYTES || body[0] !== 0 || body.readUInt32BE(1) !== body.length - PREFIX_BYTES)
    throw new Error('its answer is malformed');
  return new Fields(body.subarray(PREFIX_BYTES));
}
