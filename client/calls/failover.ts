/**
 * Sends requests outside a transaction to a cluster whose primaries change. What is safe to repeat follows the new one.
 */
import type { SpaceError } from '../../space/model/errors.js';
import type { Entry } from '../../space/model/values.js';
import { Callbacks, type Connection, ConnectionError, wasAccepted } from '../../space/protocol/connection.js';
import { FindFlag, type FindQuery, mayChange } from '../../space/protocol/data-messages.js';
import { CANCELLED, type Message } from '../../space/protocol/message.js';
import { Cancel } from '../../space/protocol/session-messages.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Request } from './request.js';

/** A request may itself be what kills each primary that gets it, so it is given up after this many in a row. */
const MAX_LOSSES = 3;

export function sendWithFailover(cluster: Cluster, request: Request): void {
  const { route, timeoutMs } = request;
  const deadline = cluster.runtime.now() + timeoutMs;
  if (timeoutMs > 0 && route.blocking && mayChange(route)) return takeAfterPeek(cluster, request, deadline);
  send(cluster, request, { body: route.body, timeoutMs, deadline }, (result) => request.resolve(result));
}

/** Sends a request that is about no entry, and that does no harm if a partition gets it twice. */
export async function askWithFailover<A, R>(
  cluster: Cluster,
  partition: number,
  kind: Message<A, R>,
  args: NoInfer<A>,
): Promise<R> {
  for (let losses = 0; ;) {
    const { connection } = cluster.session(partition);
    try {
      return await cluster.ask(partition, kind, args);
    } catch (error) {
      if (!cluster.replicated || !(error instanceof ConnectionError) || !wasLost(connection)) throw error;
      if (error.sent && ++losses === MAX_LOSSES) throw lostTooOften(error);
    }
  }
}

/** A connection that never opened has already waited for a primary as long as the caller allows. */
const wasLost = (connection: Connection): boolean => connection.closed && wasAccepted(connection);

/**
 * A take that was waiting at a primary that died might have got its entry, so it couldn't be repeated. A peek
 * changes nothing, so that does the waiting, and the take is sent only when there is something to take.
 */
function takeAfterPeek(cluster: Cluster, request: Request, deadline: number): void {
  const take = request.route.body as FindQuery;
  send(cluster, request, { body: take, timeoutMs: 0, deadline: 0 }, (taken) => {
    const timeoutMs = deadline - cluster.runtime.now();
    if ((taken as Entry[]).length > 0 || timeoutMs <= 0) return request.resolve(taken);
    const peek = { ...take, flags: take.flags | FindFlag.peek };
    send(cluster, request, { body: peek, timeoutMs, deadline }, (seen) => {
      if ((seen as Entry[]).length === 0) return request.resolve(seen);
      const { connection, callId } = request;
      takeAfterPeek(cluster, request, deadline);
      // The partition keeps the entry from other takers until the peek is cancelled.
      connection!.post(Cancel, { callId });
    });
  });
}

interface Transmission {
  readonly body: unknown;
  readonly timeoutMs: number;
  /** If it has to be sent again, its timeout is what is left until then. */
  readonly deadline: number;
  /** How many primaries in a row were lost while they had it. */
  readonly losses?: number;
}

function send(
  cluster: Cluster,
  request: Request,
  transmission: Transmission,
  resolve: (result: unknown) => void,
): void {
  if (request.cancelled) return request.reject(CANCELLED);
  const { body, timeoutMs, deadline } = transmission;
  let { losses = 0 } = transmission;
  const { kind, partition, blocking } = request.route;
  const session = cluster.session(partition);
  const reject = (error: SpaceError): void => {
    if (!(error instanceof ConnectionError) || (error.sent && mayChange({ kind, body })))
      return request.reject(error);
    if (!wasLost(session.connection))
      return request.reject(new ConnectionError(error.message, { sent: false }));
    if (error.sent && ++losses === MAX_LOSSES) return request.reject(lostTooOften(error));
    const leftMs = Math.max(0, deadline - cluster.runtime.now());
    send(cluster, request, { body, deadline, timeoutMs: leftMs, losses }, resolve);
  };
  request.transmit(session, request.argsFor(null, timeoutMs, body), new Callbacks(resolve, reject));
  // A wait for a match may outlive any number of primaries. One that answers a later request has taken no harm from it.
  if (losses > 0 && blocking && timeoutMs > 0)
    request.connection?.send(Cancel, { callId: 0 }, { resolve: () => (losses = 0), reject() {} });
}

/** It counts as unsent, since it has changed nothing, and since a search would start a lost watch again. */
const lostTooOften = (cause: ConnectionError): ConnectionError =>
  new ConnectionError(
    `The call was sent ${MAX_LOSSES} times, and each time the primary was lost before it answered. It is not sent ` +
      `again, since it may be the cause; see the nodes' logs. ${cause.message}`,
    { sent: false, cause },
  );
