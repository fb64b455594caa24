/**
 * The transactions that this node holds for HTTP callers, each under a secret. The partitions forget an
 * outcome once this node has learned it. The HTTP caller may have missed it, though, so it is remembered
 * here.
 */
import { createHash, randomBytes } from 'node:crypto';
import type { Space } from '../../client/api/space.js';
import type { BeginOptions } from '../../client/transactions/options.js';
import type { Transaction } from '../../client/transactions/transaction.js';
import { type Outcome, SpaceError, hasCode } from '../../space/model/errors.js';
import { exceeded } from '../../space/model/limits.js';
import { type ErrorData, fromErrorData, toErrorData } from '../../space/protocol/message.js';
import { withStatus } from './answer.js';

const REMEMBERED_MS = 3_600_000;
const MAX_REMEMBERED = 100_000;

interface Ended {
  readonly key: string;
  readonly id: string;
  readonly until: number;
  readonly outcome: Outcome;
  /** The error that any further call in the transaction gets. */
  readonly refusal: ErrorData;
}

/** Secrets are looked up by digest, so that the time that a lookup takes reveals nothing about them. */
const keyOf = (secret: string): string => createHash('sha256').update(secret).digest('base64');

export class HeldTransactions {
  readonly #limit: number;
  readonly #open = new Map<string, Transaction>();
  readonly #ended = new Map<string, Ended>();
  readonly #endedById = new Map<string, Ended>();
  /**
   * An iterator that rests at the oldest ended transaction. A new iterator would step over every deleted slot
   * again.
   */
  readonly #byAge = this.#ended.values();
  #beginning = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get size(): number {
    return this.#open.size;
  }

  async begin(space: Space, options: BeginOptions): Promise<{ tx: Transaction; secret: string }> {
    if (this.#open.size + this.#beginning >= this.#limit)
      throw withStatus(429, exceeded('transactions', this.#limit, 'One more transaction', 'end some'));
    this.#beginning++;
    const tx = await space.begin(options).finally(() => this.#beginning--);
    const secret = randomBytes(24).toString('base64url');
    const key = keyOf(secret);
    const joined = tx.join({ finishTransaction: (_tx, committed) => this.#end(key, tx, committed) });
    if (tx.status === 'active') this.#open.set(key, tx);
    await joined;
    return { tx, secret };
  }

  /** Returns the open transaction with this secret. Throws if it has ended or is unknown. */
  get(secret: string): Transaction {
    const key = keyOf(secret);
    const tx = this.#open.get(key);
    if (tx) return tx;
    const ended = current(this.#ended.get(key));
    if (ended) throw fromErrorData(ended.refusal);
    throw new SpaceError(
      'TRANSACTION_ENDED',
      'This node has no transaction with that secret. Send the secret that begin gave, not the id, to the node that gave it.',
    );
  }

  /** Commits the transaction, and returns its id. A caller that missed the answer can repeat the call. */
  async commit(secret: string, options: { timeout?: number }): Promise<string> {
    const key = keyOf(secret);
    const ended = current(this.#ended.get(key));
    if (ended?.outcome === 'committed') return ended.id;
    const tx = this.get(secret);
    try {
      await (tx.scope().commitResult ?? tx.commit(options));
    } catch (error) {
      if (hasCode(error, 'OUTCOME_UNKNOWN') && this.#open.has(key)) this.#remember(key, tx, 'unknown', error);
      throw error;
    }
    return tx.id;
  }

  /** Aborts the transaction, and returns its id. Like `commit`, the call can be repeated. */
  async abort(secret: string): Promise<string> {
    const ended = current(this.#ended.get(keyOf(secret)));
    if (ended?.outcome === 'aborted') return ended.id;
    const tx = this.get(secret);
    await tx.abort();
    return tx.id;
  }

  /** Finds a transaction by its public id, which is all that an operator has, if it is held here. */
  withId(id: string): Transaction | undefined {
    for (const tx of this.#open.values()) if (tx.id === id) return tx;
    return undefined;
  }

  outcomeOf(id: string): Outcome {
    return current(this.#endedById.get(id))?.outcome ?? 'unknown';
  }

  #end(key: string, tx: Transaction, committed: boolean): void {
    const scope = tx.scope();
    this.#remember(key, tx, committed ? 'committed' : 'aborted', scope.failure ?? scope.refusal());
  }

  #remember(key: string, { id }: Transaction, outcome: Outcome, error: SpaceError): void {
    const ended = { key, id, outcome, refusal: toErrorData(error), until: performance.now() + REMEMBERED_MS };
    this.#open.delete(key);
    this.#ended.set(key, ended);
    this.#endedById.set(id, ended);
    if (this.#ended.size <= MAX_REMEMBERED) return;
    const oldest = this.#byAge.next().value!;
    this.#ended.delete(oldest.key);
    if (this.#endedById.get(oldest.id) === oldest) this.#endedById.delete(oldest.id);
  }
}

const current = (ended: Ended | undefined): Ended | undefined =>
  ended && ended.until > performance.now() ? ended : undefined;
