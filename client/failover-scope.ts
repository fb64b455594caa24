/** Calls outside a transaction, on a cluster whose primaries change. What can safely be sent again follows the new one. */
import type { SpaceError } from '../space/model/errors.js';
import type { Entry } from '../space/model/values.js';
import { ConnectionError } from '../space/protocol/connection.js';
import { FindFlag, type Head, mayChange, waitsForMatch } from '../space/protocol/data-messages.js';
import { CANCELLED } from '../space/protocol/message.js';
import { Cancel } from '../space/protocol/session-messages.js';
import { PlainScope } from './plain-scope.js';
import type { Request } from './scope.js';

/** Where the flags are among the arguments of `Find`. */
const FLAGS = 5;

export class FailoverScope extends PlainScope {
  override dispatch(request: Request): void {
    const { kind, args } = request;
    const deadline = this.cluster.runtime.now() + args[2];
    const blocking = args[2] > 0 && waitsForMatch(kind, args) && mayChange(kind, args);
    if (blocking) this.#take(request, deadline);
    else this.#send(request, args, deadline, (result) => request.resolve(result));
  }

  /** A take that waited at a primary that died might have had its entry. A peek can't, so that does the waiting. */
  #take(request: Request, deadline: number, afterwards?: () => void): void {
    const peek = request.args.with(FLAGS, (request.args[FLAGS] as number) | FindFlag.peek) as Request['args'];
    this.#send(request, [...request.args], 0, (taken) => {
      if ((taken as Entry[]).length > 0 || this.cluster.runtime.now() >= deadline)
        return request.resolve(taken);
      this.#send(request, peek, deadline, (seen) => {
        const { connection, callId } = request;
        if ((seen as Entry[]).length === 0) request.resolve(seen);
        else this.#take(request, deadline, () => connection!.post(Cancel, [callId]));
      });
    });
    afterwards?.();
  }

  #send(
    request: Request,
    args: [...Head, ...unknown[]],
    deadline: number,
    resolve: (result: unknown) => void,
  ): void {
    if (request.cancelled) return request.reject(CANCELLED);
    const { cluster } = this;
    const channel = cluster.channel(request.partition);
    const { connection } = channel;
    const reject = (error: SpaceError): void => {
      if (!(error instanceof ConnectionError)) return request.reject(error);
      if (error.sent && mayChange(request.kind, args)) return request.reject(error);
      // A connection that never opened has already waited for a primary as long as the caller allows.
      if (!connection.closed || connection.history === '')
        return request.reject(new ConnectionError(error.message, { sent: false }));
      args[2] = Math.max(0, deadline - cluster.runtime.now());
      this.#send(request, args, deadline, resolve);
    };
    if (args !== request.args) args[2] = Math.max(0, deadline - cluster.runtime.now());
    channel.introduce(request.type);
    request.connection = connection;
    request.callId = connection.send(request.kind, args, { resolve, reject }, args[2]);
  }
}
