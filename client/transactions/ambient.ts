/** `space.transactional`: a transaction that calls join by where they are made, through AsyncLocalStorage. */
import { SpaceError, show } from '../../space/model/errors.js';
import type { TransactionalOptions } from './options.js';
import type { TransactionRegistry } from './registry.js';
import { runTransaction } from './run-transaction.js';
import type { Transaction } from './transaction.js';

const STRENGTH = ['READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE'];

export async function runAmbient<R>(
  transactions: TransactionRegistry,
  body: (tx?: Transaction) => R,
  options: TransactionalOptions,
): Promise<Awaited<R>> {
  transactions.enableAmbient();
  const { propagation = 'REQUIRED' } = options;
  const outer = transactions.current;
  if (propagation === 'NOT_SUPPORTED') return await transactions.runAs(undefined, body);
  if (outer && propagation !== 'REQUIRES_NEW') return await join(outer, body, options);
  if (propagation === 'MANDATORY') {
    throw new SpaceError(
      'INVALID_ARGUMENT',
      'transactional: MANDATORY needs a surrounding transaction, and there is none.',
    );
  }
  const inside = (tx: Transaction): R => {
    // What participants flush at the commit belongs to the transaction too. What they do after its end doesn't.
    tx.scope().voteInside((hooks) => transactions.runAs(tx, hooks));
    return transactions.runAs(tx, () => body(tx));
  };
  return await transactions.runAs(undefined, () => runTransaction(transactions, inside, options));
}

/**
 * The outer transaction's settings hold. An inner scope that needs more than those is refused, not quietly given less.
 */
async function join<R>(
  tx: Transaction,
  body: (tx: Transaction) => R,
  { isolation, id }: TransactionalOptions,
): Promise<Awaited<R>> {
  tx.scope().checkOpen('reads');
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
    tx.scope().setRollbackOnly(error);
    throw error;
  }
}
