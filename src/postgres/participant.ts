/**
 * One PostgreSQL transaction as a durable participant. An abort can come at any moment, so all its
 * statements go through one queue, and once its end is queued no user's query can follow and autocommit.
 */
import type { Participant } from '../../client/transactions/participants.js';
import type { Transaction } from '../../client/transactions/transaction.js';
import { SpaceError, messageOf, show } from '../../space/model/errors.js';
import {
  type Checkout,
  type PostgresQuery,
  type PostgresResult,
  type Source,
  acquire,
  using,
} from './connection.js';
import { isStillJoined, prepare, settle } from './statements.js';

/**
 * How long a prepared transaction keeps its connection. If it were released at once, it could go to a
 * transaction that waits for this one's rows, and so could the whole pool, leaving none to commit with. If it
 * were kept for ever, it would leak whenever the outcome is never learned.
 */
const KEEP_CONNECTION_MS = 5000;

/** The tags of the statements that can end a transaction. */
const ENDINGS = new Set(['COMMIT', 'ROLLBACK', 'PREPARE']);

export class PostgresParticipant implements Participant {
  readonly durable = true;
  readonly name: string;
  readonly #tx: Transaction;
  readonly #source: Source;
  #checkout: Checkout | undefined;
  #open = true;
  #lost = false;
  /**
   * The recovery key, set just before PREPARE TRANSACTION is sent. From then on the prepared transaction may
   * exist, whatever the answer.
   */
  #key: string | undefined;
  #releaseTimer: NodeJS.Timeout | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  /** The checked-out connection must already have begun a transaction. */
  constructor(tx: Transaction, source: Source, checkout: Checkout, name: string) {
    this.#tx = tx;
    this.#source = source;
    this.#checkout = checkout;
    this.name = name;
  }

  async query(query: PostgresQuery, values: unknown[] | undefined): Promise<PostgresResult> {
    const { id, status } = this.#tx;
    if (!this.#open || (status !== 'active' && status !== 'committing')) {
      const state = status === 'aborted' ? 'was aborted' : 'has been voted on';
      throw new SpaceError(
        'TRANSACTION_ENDED',
        `Transaction ${show(id)} ${state}, and takes no more queries; begin another.`,
      );
    }
    return this.#inTurn(async () => {
      this.#mustBeJoined();
      const { client } = this.#checkout!;
      let result: PostgresResult;
      try {
        result = await client.query(query as string, values);
      } catch (error) {
        this.#lost = !(await isStillJoined(client));
        throw error;
      }
      // A text with several statements gives an array.
      if ([result].flat().some(({ command }) => ENDINGS.has(command)))
        this.#lost = !(await isStillJoined(client));
      this.#mustBeJoined();
      return result;
    });
  }

  async voteForCommit(): Promise<void> {
    this.#open = false;
    const key = await this.#tx.recoveryKey(this);
    await this.#inTurn(async () => {
      if (this.#tx.status === 'aborted') return;
      this.#mustBeJoined();
      this.#key = key;
      if (!(await prepare(this.#checkout!.client, key))) {
        throw new Error(
          'PostgreSQL rolled its transaction back, because a query in it had failed; to go on after a failure, use a savepoint',
        );
      }
      this.#releaseTimer = setTimeout(
        () => this.#takeCheckout()?.release('clean'),
        KEEP_CONNECTION_MS,
      ).unref();
    });
  }

  commitTransaction(): Promise<void> {
    return this.#inTurn(() => this.#settle('COMMIT'));
  }

  abortTransaction(): Promise<void> {
    this.#open = false;
    return this.#inTurn(async () => {
      if (this.#key !== undefined) return this.#settle('ROLLBACK');
      // If this fails the connection has gone, and PostgreSQL rolls back by itself.
      await using(this.#takeCheckout()!, (client) => client.query('ROLLBACK')).catch(() => {});
    });
  }

  /**
   * Commits or rolls back the prepared transaction. That belongs to no connection, so if its own has failed,
   * another will do.
   */
  async #settle(verb: 'COMMIT' | 'ROLLBACK'): Promise<void> {
    const key = this.#key!;
    const on = (checkout: Checkout): Promise<boolean> =>
      using(checkout, (client) => settle(client, key, verb));
    const onAnother = async (): Promise<boolean> => on(await acquire(this.#source));
    const own = this.#takeCheckout();
    try {
      await (own ? on(own).catch(onAnother) : onAnother());
    } catch (cause) {
      throw new SpaceError(
        'UNAVAILABLE',
        `${verb} PREPARED failed for transaction ${show(this.#tx.id)}, so its rows may stay locked until recoverPostgres is run: ${messageOf(cause)}`,
        { cause, retryable: false },
      );
    }
  }

  #takeCheckout(): Checkout | undefined {
    const checkout = this.#checkout;
    this.#checkout = undefined;
    clearTimeout(this.#releaseTimer);
    return checkout;
  }

  #mustBeJoined(): void {
    if (!this.#lost) return;
    throw new SpaceError(
      'TRANSACTION_ENDED',
      `The PostgreSQL side of transaction ${show(this.#tx.id)} was ended by a statement or a lost connection, ` +
        'so it can only abort; leave COMMIT and ROLLBACK to the transaction.',
    );
  }

  #inTurn<R>(step: () => Promise<R>): Promise<R> {
    const result = this.#queue.then(step);
    this.#queue = result.catch(() => {});
    return result;
  }
}
