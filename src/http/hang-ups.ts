/**
 * Tells each request when its caller has hung up. A pipelined request gets no event for that, so the socket
 * is watched.
 */
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { SpaceError } from '../../space/model/errors.js';

const MAX_PIPELINED = 128;
const HUNG_UP = new SpaceError('CLOSED', 'The caller has hung up.');
const watched = new WeakMap<Socket, Set<AbortController>>();

/**
 * Runs `work` with a signal that is aborted if the caller hangs up. Pipelined requests take turns, so that
 * they keep their order and a connection has one unsent answer at most.
 */
export async function whileConnected<R>(
  response: ServerResponse,
  work: (signal: AbortSignal) => Promise<R>,
): Promise<R> {
  const { socket } = response.req;
  const calls = watched.get(socket) ?? watch(socket);
  const call = new AbortController();
  calls.add(call);
  // Too many pipelined requests end the connection, since a refusal would only queue up behind those that
  // wait.
  if (calls.size > MAX_PIPELINED) socket.destroy();
  if (socket.destroyed) for (const each of calls) each.abort(HUNG_UP);
  try {
    if (!response.socket && !call.signal.aborted) {
      await new Promise((resolve) => {
        response.once('socket', resolve);
        call.signal.addEventListener('abort', resolve);
      });
    }
    call.signal.throwIfAborted();
    return await work(call.signal);
  } finally {
    calls.delete(call);
  }
}

function watch(socket: Socket): Set<AbortController> {
  const calls = new Set<AbortController>();
  const hungUp = (): void => calls.forEach((call) => call.abort(HUNG_UP));
  watched.set(socket.once('end', hungUp).once('close', hungUp), calls);
  return calls;
}
