import { SpaceError, hasCode } from '../../space/model/errors.js';
import type { Isolation } from '../../space/model/modifiers.js';
import type { Id } from '../../space/model/values.js';
import type { Call } from '../calls/call.js';
import { sendWithFailover } from '../calls/failover.js';
import type { Request } from '../calls/request.js';
import type { Scope } from '../calls/scope.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Handle } from '../handle/handle.js';
import type { CallOrder } from '../ordering/call-order.js';
import type { AnyType } from '../types/entry-type.js';
import { DEFAULT_RETRIES } from './options.js';
import type { TransactionRegistry } from './registry.js';
import { Retries } from './retry.js';
import { TransactionScope } from './transaction-scope.js';

/** The scope of the calls outside a transaction. Each of them commits by itself. */
export class AutocommitScope implements Scope {
  readonly handle: Handle;
  readonly cluster: Cluster;
  readonly isolation = undefined;
  readonly isSnapshot = false;
  readonly autocommit = this;
  readonly busy = false;
  order: CallOrder | undefined = undefined;
  readonly #registry: TransactionRegistry;

  constructor(registry: TransactionRegistry) {
    this.handle = registry.handle;
    this.cluster = registry.handle.cluster;
    this.#registry = registry;
  }

  checkOpen(): void {
    this.handle.checkOpen();
  }

  checkLocal(): void {}

  joinAll(): void {}

  readsExclusively(): boolean {
    return false;
  }

  willChange(type: AnyType, key: Id | undefined): void {
    this.handle.invalidate(type, key);
  }

  send(request: Request): void {
    const { cluster } = this;
    if (cluster.replicated) sendWithFailover(cluster, request);
    else request.transmit(cluster.session(request.route.partition), request.argsFor(null));
  }

  track<R>(result: Promise<R>): Promise<R> {
    return result;
  }

  /**
   * Runs the call in a transaction that its caller never sees. A partition aborts that, as for a deadlock, if a new
   * match of its template is committed meanwhile. The next attempt is serializable, so that this can't go on for ever.
   */
  async atomically<R>(call: Call, body: (call: Call) => Promise<R>, isolation: Isolation): Promise<R> {
    const registry = this.#registry;
    const retries = new Retries(registry, DEFAULT_RETRIES);
    // It needs no lease, since the call's own timeout bounds it.
    for (let settings = registry.settingsFor({ isolation, lease: Infinity }, 'singleCall'); ;) {
      const scope = new TransactionScope(registry, settings);
      try {
        const result = await body(call.with({ scope }));
        await scope.commit();
        return result;
      } catch (error) {
        await scope.abortAfterError();
        const { failure } = scope;
        const next = hasCode(failure, 'DEADLOCK') ? await retries.after(scope, error) : undefined;
        if (next) settings = { ...next, isolation: 'SERIALIZABLE' };
        else if (!failure || failure.code === 'CLOSED' || failure.code === 'STORAGE_ERROR') throw error;
        else
          throw new SpaceError('UNAVAILABLE', `The call was not applied. ${failure.message}`, {
            cause: failure,
          });
      }
    }
  }
}
