/** Transactions that calls join by where they are made, through AsyncLocalStorage. The storage is made at first use. */
import type { AsyncLocalStorage } from 'node:async_hooks';
import { SpaceError, show } from '../../space/model/errors.js';
import { choice } from '../../space/model/options.js';
import { asyncHooks } from '../async-context.js';
import type { Venue } from '../calls/runner.js';
import type { Handle } from '../handle.js';
import { TRANSACTION_OPTIONS, type TransactionOptions, runTransaction } from './begin.js';
import type { Transaction } from './transaction.js';

/**
 * `REQUIRED` joins the surrounding transaction, or begins one. `REQUIRES_NEW` always begins one.
 * `MANDATORY` must join one. `NOT_SUPPORTED` runs outside any.
 */
export type Propagation = 'REQUIRED' | 'REQUIRES_NEW' | 'MANDATORY' | 'NOT_SUPPORTED';

export interface TransactionalOptions extends TransactionOptions {
  readonly propagation?: Propagation;
}

export const TRANSACTIONAL_OPTIONS = {
  ...TRANSACTION_OPTIONS,
  propagation: choice('REQUIRED', 'REQUIRES_NEW', 'MANDATORY', 'NOT_SUPPORTED'),
};

const STRENGTH = ['READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE'];

export class Ambient {
  readonly #handle: Handle;
  readonly #storage: AsyncLocalStorage<Transaction | undefined>;

  constructor(handle: Handle) {
    if (!asyncHooks)
      throw new SpaceError(
        'INVALID_ARGUMENT',
        'transactional needs Node; in a browser, use space.transaction.',
      );
    this.#handle = handle;
    this.#storage = new asyncHooks.AsyncLocalStorage();
    handle.outsideScope = (body) => this.outside(body);
  }

  /** It stays the transaction of all that its scope started, so a late call fails rather than run outside it. */
  get transaction(): Transaction | undefined {
    return this.#storage.getStore();
  }

  get venue(): Venue | undefined {
    return this.#storage.getStore()?.venue();
  }

  outside<R>(body: () => R): R {
    return this.#storage.run(undefined, body);
  }

  async run<R>(body: (tx?: Transaction) => R, options: TransactionalOptions): Promise<Awaited<R>> {
    const { propagation = 'REQUIRED' } = options;
    const outer = this.transaction;
    if (propagation === 'NOT_SUPPORTED') return await this.outside(body);
    if (outer && propagation !== 'REQUIRES_NEW') return await join(outer, body, options);
    if (propagation === 'MANDATORY') {
      throw new SpaceError(
        'INVALID_ARGUMENT',
        'transactional: MANDATORY needs a surrounding transaction, and there is none.',
      );
    }
    return await this.outside(() => runTransaction(this.#handle, (tx) => this.#open(tx, body), options));
  }

  /** What participants flush at the commit belongs to the transaction too; what they do after its end doesn't. */
  #open<R>(tx: Transaction, body: (tx: Transaction) => R): R {
    tx.venue().insideScope = (hooks) => this.#storage.run(tx, hooks);
    return this.#storage.run(tx, body, tx);
  }
}

/** The outer scope's terms hold. An inner one that needs more than those is refused, not quietly given less. */
async function join<R>(
  tx: Transaction,
  body: (tx: Transaction) => R,
  { isolation, id }: TransactionalOptions,
): Promise<Awaited<R>> {
  const venue = tx.venue();
  venue.admit(false);
  const stronger = isolation !== undefined && STRENGTH.indexOf(isolation) > STRENGTH.indexOf(tx.isolation);
  if (stronger || (id !== undefined && id !== tx.id)) {
    const wanted = stronger ? `the isolation ${isolation}` : `the id ${show(id)}`;
    throw new SpaceError(
      'INVALID_ARGUMENT',
      `transactional: the surrounding transaction doesn't have ${wanted}; set it there, or use REQUIRES_NEW.`,
    );
  }
  try {
    return await body(tx);
  } catch (error) {
    venue.castVeto(error);
    throw error;
  }
}
