import { hasCode } from '../../space/model/errors.js';
import { DEFAULT_RETRIES, type TransactionOptions } from './options.js';
import type { TransactionRegistry } from './registry.js';
import { Retries } from './retry.js';
import type { Transaction } from './transaction.js';

/** Runs a function in a transaction and commits that. After a failure that may pass, it does so again. */
export async function runTransaction<R>(
  registry: TransactionRegistry,
  body: (tx: Transaction) => R,
  options: TransactionOptions,
): Promise<Awaited<R>> {
  let retries: Retries | undefined;
  for (let settings = registry.settingsFor(options); ;) {
    const tx = registry.begin(settings);
    const scope = tx.scope();
    let result: Awaited<R> | undefined;
    try {
      if (settings.chosenId !== null) await scope.claimId();
      result = await body(tx);
      await scope.complete();
      return result;
    } catch (error) {
      await scope.abortAfterError();
      retries ??= new Retries(registry, options.retries ?? DEFAULT_RETRIES);
      const next = await retries.after(scope, error);
      if (!next)
        throw hasCode(error, 'ROLLBACK_ONLY') && error === scope.failure
          ? Object.assign(error, { result })
          : error;
      settings = next;
    }
  }
}
