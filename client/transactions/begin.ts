/** Begins transactions, and runs functions in them. */
import { SpaceError, hasCode, show } from '../../space/model/errors.js';
import type { Isolation } from '../../space/model/modifiers.js';
import { BOOLEAN, DURATION, NAME, choice, wholeNumber } from '../../space/model/options.js';
import type { Handle } from '../handle.js';
import { Attempt, DEFAULT_LEASE_MS, type Terms } from './attempt.js';
import { DEFAULT_RETRIES, Retries } from './retry.js';
import { TransactionVenue } from './transaction-venue.js';
import { Transaction } from './transaction.js';

export interface BeginOptions {
  /** An id of the caller's choosing, claimed across the cluster. It makes a retry idempotent. */
  readonly id?: string;
  /** By this, `findTransaction` on the same handle finds it. */
  readonly name?: string;
  /** `REPEATABLE_READ` by default. */
  readonly isolation?: Isolation;
  /** Refuse any call that needs a second partition, with `CROSS_PARTITION`. */
  readonly local?: boolean;
  /** It is aborted after this long, unless renewed; 60,000 by default. */
  readonly lease?: number;
}

export interface TransactionOptions extends BeginOptions {
  /** How often it may be run again after a deadlock or a lost partition; 1,000 by default. */
  readonly retries?: number;
}

export const BEGIN_OPTIONS = {
  id: NAME,
  name: NAME,
  isolation: choice('READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE'),
  local: BOOLEAN,
  lease: DURATION,
};

export const TRANSACTION_OPTIONS = { ...BEGIN_OPTIONS, retries: wholeNumber(0) };

export function termsFor({ cluster, coordination }: Handle, options: BeginOptions): Terms {
  const { id = null, isolation = 'REPEATABLE_READ', local = false, lease = DEFAULT_LEASE_MS } = options;
  if (id !== null && local && cluster.all.length > 1) {
    throw new SpaceError(
      'INVALID_ARGUMENT',
      "A chosen id ties a transaction to the id's own partition, so on a cluster it can't be local too.",
    );
  }
  return {
    xid: coordination.nextXid(),
    chosenId: id,
    age: coordination.nextAge(),
    isolation,
    local,
    leaseMs: lease,
  };
}

export function findNamed({ named }: Handle, name: string): Transaction | undefined {
  const tx = named.get(name);
  return tx?.status === 'active' || tx?.status === 'committing' ? tx : undefined;
}

export interface Begun {
  readonly tx: Transaction;
  readonly attempt: Attempt;
  /** The claim of a chosen id, which must succeed before the transaction is used. */
  readonly claim: Promise<void> | undefined;
}

/** It costs no round trip unless an id was chosen. */
export function begin(handle: Handle, terms: Terms, name: string | undefined): Begun {
  if (handle.closed) throw handle.closed;
  if (name !== undefined && findNamed(handle, name)) {
    const message = `This handle has an open transaction named ${show(name)}; use findTransaction, or another name.`;
    throw new SpaceError('TRANSACTION_EXISTS', message, { status: 'active' });
  }
  const attempt = new Attempt(handle.coordination, terms);
  const venue = new TransactionVenue(handle, attempt);
  const tx = new Transaction(venue, 'owner', name);
  if (name !== undefined) venue.name(name, tx);
  const giveUp = async (error: unknown): Promise<never> => {
    await attempt.abort();
    throw error;
  };
  return {
    tx,
    attempt,
    claim: terms.chosenId === null ? undefined : attempt.scope.members.claimId(terms.chosenId).catch(giveUp),
  };
}

export async function runTransaction<R>(
  handle: Handle,
  body: (tx: Transaction) => R,
  options: TransactionOptions,
): Promise<Awaited<R>> {
  let retries: Retries | undefined;
  for (let terms: Terms | undefined = termsFor(handle, options); ;) {
    const { tx, attempt, claim } = begin(handle, terms, options.name);
    let result: Awaited<R> | undefined;
    try {
      if (claim) await claim;
      result = await body(tx);
      // The function may have ended the transaction itself. If it failed and the function hid that, it still failed.
      if (attempt.status === 'active') await tx.commit();
      else if (attempt.committing) await attempt.committing;
      else throw attempt.reportFailure();
      return result;
    } catch (error) {
      if (attempt.status === 'active' || attempt.status === 'aborted') {
        // What a guest throws for a lost partition may reach its owner as any error.
        const { members } = attempt.scope;
        await attempt.abort(members.shareKey === null ? undefined : members.lostConnection());
      }
      terms = await (retries ??= new Retries(handle.coordination, options.retries ?? DEFAULT_RETRIES)).after(
        attempt,
        error,
      );
      if (terms) continue;
      throw hasCode(error, 'ROLLBACK_ONLY') && error === attempt.failure
        ? Object.assign(error, { result })
        : error;
    }
  }
}
