/** Takes a request through the checks that all routes share, and sends the answer. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Space } from '../../client/api/space.js';
import { SpaceError, show } from '../../space/model/errors.js';
import type { Access, Grant } from '../../space/server/access.js';
import type { RequestHandler } from '../../space/server/listener.js';
import type { Logger } from '../../space/model/logger.js';
import { Answer, HttpError, failure, jsonResult, withStatus } from './answer.js';
import type { BodyReader } from './body.js';
import { whileConnected } from './hang-ups.js';
import { sendChunks } from './large-json.js';
import type { Pages } from './pages.js';
import { type Route, TRANSACTION_HEADER, checkFields, findRoute, notAllowed } from './route.js';

export interface HandlerOptions {
  readonly routes: readonly Route[];
  readonly pages: Pages;
  readonly access: Access;
  readonly bodies: BodyReader;
  readonly logger: Logger;
  /** Returns the handle for callers with this grant. It throws while the node is starting or stopping. */
  spaceFor(grant: Grant): Space;
  /** Called for each answer. `route` is the route's name, or `other` if no route matched. */
  answered(route: string, status: number, code: string | undefined): void;
}

/** "Not found" and conflicts come up in a healthy program, so they aren't logged. */
const ORDINARY_STATUSES = new Set([404, 409]);

const PREFLIGHT = new Answer(204, {
  contentType: 'text/plain',
  body: '',
  headers: {
    'access-control-allow-methods': 'GET, PUT, POST',
    'access-control-allow-headers': `Authorization, Content-Type, ${TRANSACTION_HEADER}`,
    'access-control-max-age': '600',
  },
});

export function httpHandler(options: HandlerOptions): RequestHandler {
  return (request, response, refusal) => void new Exchange(options, request, refusal).serve(response);
}

class Exchange {
  #route = 'other';

  constructor(
    readonly options: HandlerOptions,
    readonly request: IncomingMessage,
    readonly refusal: SpaceError | undefined,
  ) {}

  async serve(response: ServerResponse): Promise<void> {
    const { request, refusal } = this;
    let answer: Answer;
    let code: string | undefined;
    try {
      answer = await whileConnected(response, (signal) => this.#answer(signal));
    } catch (thrown) {
      const error = thrown instanceof SpaceError || thrown instanceof HttpError ? thrown : this.#bug(thrown);
      [answer, code] = [failure(error), error.code];
      if (request.socket.writable) this.#logFailure(answer.status, error);
    }
    if (!request.socket.writable) return;
    this.options.answered(this.#route, answer.status, code);
    const { contentType, body, headers } = answer.page;
    const origin = refusal?.code === 'FORBIDDEN' ? undefined : foreignOrigin(request);
    response.writeHead(answer.status, {
      'cache-control': 'no-store',
      ...headers,
      ...(answer.status !== 204 && {
        'content-type': contentType,
        'content-length': Array.isArray(body)
          ? body.reduce((sum, { length }) => sum + length, 0)
          : Buffer.byteLength(body),
      }),
      'x-content-type-options': 'nosniff',
      vary: 'Origin',
      ...(origin && { 'access-control-allow-origin': origin }),
      ...(refusal && { connection: 'close' }),
    });
    if (Array.isArray(body)) await sendChunks(response, body);
    else response.end(body);
  }

  async #answer(signal: AbortSignal): Promise<Answer> {
    const { request, refusal, options } = this;
    const { method = '', url = '', headers } = request;
    const path = url.split('?', 1)[0]!;
    if (refusal?.code === 'FORBIDDEN') throw refusal;
    // A node that has too many connections is alive, and must not be restarted for it.
    if (refusal && path !== '/healthz') throw withStatus(503, refusal);
    if (method === 'OPTIONS' && headers.origin && headers['access-control-request-method']) return PREFLIGHT;

    const found = findRoute(options.routes, method, path);
    if (!found) return this.#page(method, path);
    const { route, pathParam } = found;
    this.#route = route.name;
    const grant = this.#grantFor(route);
    if (url !== path && path.startsWith('/v1/')) {
      throw new SpaceError(
        'INVALID_ARGUMENT',
        'No route takes a query string: options go in the JSON body, and a token in the Authorization header.',
      );
    }
    const secret = this.#secretFor(route, grant);
    const body = method === 'PUT' || method === 'POST' ? await options.bodies.read(request, signal) : {};
    checkFields(route, body);
    const result = await route.run({
      get space() {
        return options.spaceFor(grant);
      },
      grant,
      pathParam,
      body,
      secret,
      signal,
    });
    return result instanceof Answer ? result : jsonResult(result, signal);
  }

  async #page(method: string, path: string): Promise<Answer> {
    const page = await this.options.pages(path);
    if (!page)
      throw new HttpError(
        404,
        'NOT_FOUND',
        `Nothing is at ${show(path)}; /v1/openapi.json lists the routes.`,
      );
    if (method !== 'GET' && method !== 'HEAD') throw notAllowed(['GET', 'HEAD']);
    return new Answer(200, page);
  }

  #grantFor({ needs, name }: Route): Grant {
    if (needs === 'nothing') return 'read';
    const { access } = this.options;
    const token = /^Bearer +(.+)$/i.exec(this.request.headers.authorization ?? '')?.[1];
    if (token === undefined && access.needsToken)
      throw new SpaceError('UNAUTHORIZED', 'This node needs a token; send "Authorization: Bearer TOKEN".');
    const grant = access.grantFor(token);
    if (needs === 'full' && grant === 'read')
      throw new SpaceError('FORBIDDEN', `The token is read-only, and ${name} needs the full token.`);
    return grant;
  }

  /**
   * Returns the secret in the transaction header. An empty header doesn't count as absent, because a script's
   * unset variable must not move a call out of its transaction.
   */
  #secretFor({ transaction, name }: Route, grant: Grant): string | undefined {
    const secret = this.request.headers[TRANSACTION_HEADER.toLowerCase()] as string | undefined;
    if (secret === undefined ? transaction === 'required' : !transaction) {
      const verb = transaction ? 'needs the' : 'is no part of a transaction, so it takes no';
      throw new SpaceError('INVALID_ARGUMENT', `${name} ${verb} ${TRANSACTION_HEADER} header.`);
    }
    if (secret !== undefined && grant === 'read')
      throw new SpaceError('FORBIDDEN', "The token is read-only, so it can't work in a transaction.");
    return secret;
  }

  /**
   * Logs a failed request. The message for a caller's mistake may quote its data, so then only the code is
   * logged.
   */
  #logFailure(status: number, { code, message }: SpaceError | HttpError): void {
    if (ORDINARY_STATUSES.has(status) && code !== 'TYPE_CONFLICT') return;
    const address = this.request.socket.remoteAddress;
    const error = status >= 500 || code === 'LIMIT_EXCEEDED' || this.refusal ? message : undefined;
    this.options.logger.warn({ address, route: this.#route, status, code, error }, 'an HTTP request failed');
  }

  #bug(error: unknown): HttpError {
    const stack = error instanceof Error ? error.stack : show(error);
    this.options.logger.error({ route: this.#route, error: stack }, 'an HTTP request met a bug');
    return new HttpError(500, 'INTERNAL_ERROR', "The request met a bug in Tuplegrid; see the node's log.");
  }
}

/**
 * Returns the origin to name in a CORS header, or undefined for the node's own origin, which needs none. The
 * request must have passed `Access.checkHostAndOrigin`, so any other origin is an allowed one.
 */
function foreignOrigin({ headers: { origin, host }, socket }: IncomingMessage): string | undefined {
  return origin === `${'encrypted' in socket ? 'https' : 'http'}://${host}` ? undefined : origin;
}
