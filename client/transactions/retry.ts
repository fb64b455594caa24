import { hasCode } from '../../space/model/errors.js';
import type { TransactionSettings } from './options.js';
import type { TransactionRegistry } from './registry.js';
import type { TransactionScope } from './transaction-scope.js';

const MAX_PAUSE_MS = 500;

/** Decides whether a transaction that has failed is run again. A retry keeps its age, so it can't starve. */
export class Retries {
  readonly #registry: TransactionRegistry;
  #left: number;
  #deadlocks = 0;
  #outageEnd: number | undefined;

  constructor(registry: TransactionRegistry, retries: number) {
    this.#registry = registry;
    this.#left = retries;
  }

  /** Gives the settings for another attempt, after a pause, or undefined if this failure is final. */
  async after(
    { failure, status, settings, deadlockedOn }: TransactionScope,
    error: unknown,
  ): Promise<TransactionSettings | undefined> {
    const { cluster, outageMs } = this.#registry.handle.options;
    const { runtime } = cluster;
    if (status !== 'aborted' || this.#left-- <= 0) return undefined;
    if (hasCode(failure, 'DEADLOCK')) {
      // Victims that all come straight back can keep a lock shared among them, and so keep an older writer out.
      if (++this.#deadlocks > 2)
        await cluster.sleep(runtime.random() * Math.min(2 ** (this.#deadlocks - 1), MAX_PAUSE_MS));
    } else if (failure ? failure.retryable : hasCode(error, 'UNAVAILABLE') && error.retryable) {
      const first = this.#outageEnd === undefined;
      if (runtime.now() > (this.#outageEnd ??= runtime.now() + outageMs)) return undefined;
      if (!first) await cluster.sleep(20 + 80 * runtime.random());
    } else {
      return undefined;
    }
    if (cluster.closed) return undefined;
    const contended =
      deadlockedOn === undefined ? settings.contended : new Set(settings.contended).add(deadlockedOn);
    return { ...settings, xid: this.#registry.nextXid(), contended };
  }
}
