/** When a transaction is run again, and under which terms. A retry keeps its age, so it can't starve. */
import { SpaceError, hasCode } from '../../space/model/errors.js';
import type { Isolation } from '../../space/model/modifiers.js';
import type { Scope } from '../scope.js';
import { Attempt, DEFAULT_COMMIT_TIMEOUT_MS, type Terms } from './attempt.js';
import type { Coordination } from './coordination.js';

export const DEFAULT_RETRIES = 1000;
const LONGEST_PAUSE_MS = 500;

export class Retries {
  readonly #coordination: Coordination;
  #left: number;
  #deadlocks = 0;
  #outageEnd: number | undefined;

  constructor(coordination: Coordination, retries: number) {
    this.#coordination = coordination;
    this.#left = retries;
  }

  /** The terms for another attempt, after a pause; or undefined if this failure is final. */
  async after(attempt: Attempt, error: unknown): Promise<Terms | undefined> {
    const { cluster, outageMs } = this.#coordination;
    const { runtime } = cluster;
    const { failure, status, terms, scope } = attempt;
    if (status !== 'aborted' || this.#left-- <= 0) return undefined;
    if (hasCode(failure, 'DEADLOCK')) {
      // Victims that all come straight back can keep a lock shared among them, and an older writer out.
      if (++this.#deadlocks > 2)
        await cluster.sleep(runtime.random() * Math.min(2 ** (this.#deadlocks - 1), LONGEST_PAUSE_MS));
    } else if (failure ? failure.retryable : hasCode(error, 'UNAVAILABLE') && error.retryable) {
      const first = this.#outageEnd === undefined;
      if (runtime.now() > (this.#outageEnd ??= runtime.now() + outageMs)) return undefined;
      if (!first) await cluster.sleep(20 + 80 * runtime.random());
    } else {
      return undefined;
    }
    if (cluster.closed) return undefined;
    const contended =
      scope.deadlockedOn === undefined ? terms.contended : new Set(terms.contended).add(scope.deadlockedOn);
    return { ...terms, xid: this.#coordination.nextXid(), contended };
  }
}

/**
 * Runs a call that changes several partitions in a transaction that its caller never sees. A partition aborts
 * it, as for a deadlock, if a new match of its template is committed meanwhile. So that this can't happen
 * again and again, the next attempt locks the template.
 */
export async function runImplicitly<R>(
  coordination: Coordination,
  isolation: Isolation,
  body: (scope: Scope) => Promise<R>,
): Promise<R> {
  const retries = new Retries(coordination, DEFAULT_RETRIES);
  // It needs no lease: the call's own timeout bounds it.
  const base = { chosenId: null, isolation, local: false, leaseMs: Infinity, singleCall: true } as const;
  let terms: Terms | undefined = { ...base, xid: coordination.nextXid(), age: coordination.nextAge() };
  for (;;) {
    const attempt: Attempt = new Attempt(coordination, terms);
    try {
      const result = await body(attempt.scope);
      await attempt.commit(DEFAULT_COMMIT_TIMEOUT_MS);
      return result;
    } catch (error) {
      if (attempt.status === 'active' || attempt.status === 'aborted') await attempt.abort();
      terms = hasCode(attempt.failure, 'DEADLOCK') ? await retries.after(attempt, error) : undefined;
      if (terms) {
        terms = { ...terms, isolation: 'SERIALIZABLE' };
        continue;
      }
      if (!attempt.failure || ['CLOSED', 'STORAGE_ERROR'].includes(attempt.failure.code)) throw error;
      throw new SpaceError('UNAVAILABLE', `The call was not applied. ${attempt.failure.message}`, {
        cause: attempt.failure,
      });
    }
  }
}
