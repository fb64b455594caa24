import type { AsyncLocalStorage } from 'node:async_hooks';
import { ChurnSet } from '../../space/model/churn-map.js';
import { Deadlines } from '../../space/model/deadlines.js';
import { SpaceError, show } from '../../space/model/errors.js';
import { asyncHooks } from '../async/context.js';
import type { Scope } from '../calls/scope.js';
import type { Handle } from '../handle/handle.js';
import { AutocommitScope } from './autocommit-scope.js';
import { type BeginOptions, DEFAULT_LEASE_MS, type TransactionSettings } from './options.js';
import { TransactionScope } from './transaction-scope.js';
import { Transaction } from './transaction.js';

/** Begins the transactions of one handle, and keeps track of those whose outcome isn't known yet. */
export class TransactionRegistry {
  readonly handle: Handle;
  readonly autocommit: Scope;
  readonly #open = new ChurnSet<TransactionScope>();
  readonly #named = new Map<string, Transaction>();
  readonly #deadlines: Deadlines<TransactionScope>;
  readonly #prefix: string;
  #count = 0;
  #lastAge = 0;
  /** It is made at the first `transactional`, since having one slows every promise in the process. */
  #ambient: AsyncLocalStorage<Transaction | undefined> | undefined = undefined;

  constructor(handle: Handle) {
    const { runtime } = handle.cluster;
    this.handle = handle;
    this.autocommit = new AutocommitScope(this);
    this.#deadlines = new Deadlines(runtime, (scope) => scope.timeUp(), { keepAlive: false });
    this.#prefix = runtime.randomId(10); // Ids of under 16 characters are decoded much faster.
  }

  /**
   * The ambient transaction. It stays that of all that its scope started, so a late call fails rather than run outside
   * it.
   */
  get current(): Transaction | undefined {
    return this.#ambient?.getStore();
  }

  /** Gives the settings for the first attempt at a new transaction. */
  settingsFor(options: BeginOptions, role: 'owner' | 'singleCall' = 'owner'): TransactionSettings {
    const {
      id = null,
      name,
      isolation = 'REPEATABLE_READ',
      local = false,
      lease = DEFAULT_LEASE_MS,
    } = options;
    if (id !== null && local && this.handle.cluster.all.length > 1) {
      throw new SpaceError(
        'INVALID_ARGUMENT',
        "A chosen id ties a transaction to the id's own partition, so on a cluster it can't be local too.",
      );
    }
    const [xid, age] = [this.nextXid(), this.#nextAge()];
    return { role, xid, chosenId: id, name, age, isolation, local, leaseMs: lease, contended: undefined };
  }

  nextXid(): string {
    return this.#prefix + (++this.#count).toString(36);
  }

  begin(settings: TransactionSettings): Transaction {
    const { name } = settings;
    this.handle.checkOpen();
    if (name !== undefined && this.find(name)) {
      const message = `This handle has an open transaction named ${show(name)}; use findTransaction, or another name.`;
      throw new SpaceError('TRANSACTION_EXISTS', message, { status: 'active' });
    }
    const tx = new Transaction(new TransactionScope(this, settings));
    if (name !== undefined) this.#named.set(name, tx);
    return tx;
  }

  find(name: string): Transaction | undefined {
    const tx = this.#named.get(name);
    return tx?.status === 'active' || tx?.status === 'committing' ? tx : undefined;
  }

  isActive(id: string): boolean {
    return this.#open.values().some((scope) => scope.id === id && !scope.ended);
  }

  add(scope: TransactionScope): void {
    this.#open.add(scope);
  }

  /** Has the transaction's `timeUp` called at this time, in place of any that was set before. */
  schedule(scope: TransactionScope, dueAt: number): void {
    this.#deadlines.set(scope, dueAt);
  }

  remove(scope: TransactionScope): void {
    const { name } = scope.settings;
    this.#open.delete(scope);
    this.#deadlines.delete(scope);
    if (name !== undefined && this.#named.get(name)?.scope() === scope) this.#named.delete(name);
  }

  /** Gives a promise for the end of each, also of those whose commit has been sent and so can't be aborted. */
  abortAll(reason: SpaceError): Promise<void>[] {
    return this.#open.values().map((scope) => scope.abort(reason));
  }

  close(): void {
    this.#deadlines.clear();
  }

  enableAmbient(): void {
    if (!asyncHooks)
      throw new SpaceError(
        'INVALID_ARGUMENT',
        'transactional needs Node; in a browser, use space.transaction.',
      );
    this.#ambient ??= new asyncHooks.AsyncLocalStorage();
  }

  /** Runs code with this as the ambient transaction, or with none. */
  runAs<R>(tx: Transaction | undefined, body: () => R): R {
    return this.#ambient ? this.#ambient.run(tx, body) : body();
  }

  /**
   * The wall-clock time, made to rise with every transaction, so that of two the later is the younger. It follows
   * a clock that is set back by more than a second, or this handle would lose every deadlock until it caught up.
   */
  #nextAge(): number {
    const now = this.handle.cluster.runtime.wallNow();
    return (this.#lastAge = now < this.#lastAge - 1000 ? now : Math.max(now, this.#lastAge + 0.001));
  }
}
