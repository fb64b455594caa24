import { type Outcome, closedError } from '../../space/model/errors.js';
import { FUNCTION, ID, NAME, checkArgument, checkOptions, choice } from '../../space/model/options.js';
import { within } from '../../space/model/runtime.js';
import type { Template } from '../../space/model/template.js';
import type { Id } from '../../space/model/values.js';
import type { Scope } from '../calls/scope.js';
import type { Cluster } from '../cluster/cluster.js';
import { type NearCache, type NearCacheOptions, openNearCache } from '../events/near-cache.js';
import { type NotifyOptions, type SpaceEvent, type Subscription, notify } from '../events/notify.js';
import type { Handle } from '../handle/handle.js';
import { Atomic } from '../operations/atomic.js';
import { Operations } from '../operations/operations.js';
import {
  DEFAULT_SNAPSHOT_LEASE_MS,
  SNAPSHOT_OPTIONS,
  type SnapshotOptions,
  SnapshotView,
} from '../snapshots/snapshot-view.js';
import { Snapshots } from '../snapshots/snapshots.js';
import { runAmbient } from '../transactions/ambient.js';
import { type TransactionInfo, openTransactions, outcomeOf } from '../transactions/inspection.js';
import {
  BEGIN_OPTIONS,
  type BeginOptions,
  TRANSACTIONAL_OPTIONS,
  TRANSACTION_OPTIONS,
  type TransactionOptions,
  type TransactionalOptions,
} from '../transactions/options.js';
import { acknowledge, recover, unacknowledged } from '../transactions/recovery.js';
import { TransactionRegistry } from '../transactions/registry.js';
import { resume } from '../transactions/guest.js';
import { runTransaction } from '../transactions/run-transaction.js';
import type { Transaction } from '../transactions/transaction.js';
import type { AnyType, EntryType } from '../types/entry-type.js';
import { QueueWorker, type Worker, type WorkerOptions } from '../workers/worker.js';

/** How long `close` waits for commits that have been sent, and for participants to hear of their aborts. */
const CLOSE_TIMEOUT_MS = 2000;

/** A tuple space: embedded, on one server or across a cluster, with the same calls and results. */
export class Space extends Operations {
  readonly #handle: Handle;
  readonly #transactions: TransactionRegistry;
  readonly #snapshots: Snapshots;
  readonly #release: () => Promise<void>;
  #closing: Promise<void> | undefined;

  /** @internal `release` frees what the space was opened on, after its connections have been closed. */
  constructor(handle: Handle, release: () => Promise<void>) {
    super();
    this.#handle = handle;
    this.#release = release;
    this.#transactions = new TransactionRegistry(handle);
    this.#snapshots = new Snapshots(this.#transactions.autocommit);
  }

  /** How many partitions it has. */
  get partitions(): number {
    return this.#handle.cluster.all.length;
  }

  /** The index of the partition that holds entries with this routing value. */
  partitionOf(routing: Id): number {
    checkArgument('partitionOf', 'the routing value', routing, ID);
    return this.#handle.cluster.partitionOf(routing);
  }

  /** Begins a transaction, which the caller must commit or abort. */
  async begin(options: BeginOptions = {}): Promise<Transaction> {
    checkOptions('begin', options, BEGIN_OPTIONS);
    const tx = this.#transactions.begin(this.#transactions.settingsFor(options));
    if (options.id !== undefined) await tx.scope().claimId();
    return tx;
  }

  /** Commits when `fn` returns and aborts when it throws. After a deadlock or a lost partition `fn` is run again. */
  transaction<R>(fn: (tx: Transaction) => R, options?: TransactionOptions): Promise<Awaited<R>> {
    try {
      checkArgument('transaction', 'the first argument', fn, FUNCTION);
      checkOptions('transaction', options, TRANSACTION_OPTIONS);
    } catch (error) {
      return Promise.reject(error as Error);
    }
    return runTransaction(this.#transactions, fn, options ?? {});
  }

  /** Like `transaction`, but calls on this space inside `fn`, however deep, join it. Node only. */
  transactional<R>(
    fn: () => R,
    options: TransactionalOptions & { readonly propagation: 'NOT_SUPPORTED' },
  ): Promise<Awaited<R>>;
  transactional<R>(fn: (tx: Transaction) => R, options?: TransactionalOptions): Promise<Awaited<R>>;
  async transactional<R>(
    fn: (tx: Transaction) => R,
    options: TransactionalOptions = {},
  ): Promise<Awaited<R>> {
    checkArgument('transactional', 'the first argument', fn, FUNCTION);
    checkOptions('transactional', options, TRANSACTIONAL_OPTIONS);
    return await runAmbient(this.#transactions, fn as (tx?: Transaction) => R, options);
  }

  /** The transaction of the surrounding `transactional` scope. */
  currentTransaction(): Transaction | undefined {
    return this.#transactions.current;
  }

  /** The open transaction of this handle that was begun with the name. */
  findTransaction(name: string): Transaction | undefined {
    checkArgument('findTransaction', 'the name', name, NAME);
    return this.#transactions.find(name);
  }

  /**
   * Works in a transaction that another process has exported. This process's part ends when `fn` returns. If `fn`
   * throws, that vetoes the commit.
   */
  async resume<R>(token: string, fn: (tx: Transaction) => R): Promise<Awaited<R>> {
    checkArgument('resume', 'the second argument', fn, FUNCTION);
    return await resume(this.#transactions, token, fn);
  }

  /**
   * Gives `fn` a view of the whole space as it was at one moment, with every commit that was acknowledged before this
   * call. The view takes no locks and waits for none, and it expires when `fn` ends.
   */
  async snapshot<R>(fn: (view: SnapshotView) => R, options: SnapshotOptions = {}): Promise<Awaited<R>> {
    checkArgument('snapshot', 'the first argument', fn, FUNCTION);
    checkOptions('snapshot', options, SNAPSHOT_OPTIONS);
    const leaseMs = options.lease ?? DEFAULT_SNAPSHOT_LEASE_MS;
    return await this.#snapshots.run({ leaseMs }, (scope) => fn(new SnapshotView(scope)));
  }

  /** Starts describing a transaction that is sent whole. */
  atomic(): Atomic {
    return new Atomic(this.scope());
  }

  /** Gives what became of a transaction, or `unknown` once no partition remembers it. */
  async outcome(id: string): Promise<Outcome> {
    checkArgument('outcome', 'the id', id, NAME);
    const outcome = await outcomeOf(this.#handle.cluster, id);
    // A transaction that hasn't used a partition yet is known only here.
    return outcome === 'unknown' && this.#transactions.isActive(id) ? 'active' : outcome;
  }

  /** The open transactions of all clients, oldest first. */
  transactions(): Promise<TransactionInfo[]> {
    return openTransactions(this.#handle.cluster);
  }

  /**
   * Gives the outcome of the transaction that a key from `tx.recoveryKey` names, for a durable participant's recovery.
   * It asks the home, and never guesses.
   */
  recover(key: string): Promise<Outcome> {
    return recover(this.#handle.cluster, key);
  }

  /** Says that a durable participant has applied a commit, so that its home may forget it. */
  acknowledge(key: string): Promise<void> {
    return acknowledge(this.#handle.cluster, key);
  }

  /** The recovery keys of the commits that are being kept for durable participants. */
  unacknowledged(): Promise<string[]> {
    return unacknowledged(this.#handle.cluster);
  }

  /** Calls the listener with each committed change to the matches, in commit order for each partition. */
  notify<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    listener: (event: SpaceEvent<NoInfer<T>>) => unknown,
    options?: NotifyOptions,
  ): Promise<Subscription> {
    return this.#detached(() =>
      notify(this.#handle, type, template, listener as (event: SpaceEvent<unknown>) => unknown, options),
    );
  }

  /**
   * Takes and handles each match in a transaction of its own, until it is stopped. Failures go to the `error` event.
   */
  worker<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    handler: (entry: NoInfer<T>, tx: Transaction, context: { attempt: number }) => unknown,
    options?: WorkerOptions,
  ): Worker {
    return this.#detached(() => new QueueWorker(this.#transactions, type, template, handler, options));
  }

  /** A local cache of entries by id, kept fresh by events. */
  nearCache<T, R extends boolean>(
    type: EntryType<T, R, unknown>,
    options: NearCacheOptions,
  ): Promise<NearCache<T, R>> {
    return this.#detached(() => openNearCache(this.#transactions.autocommit, type, options)) as Promise<
      NearCache<T, R>
    >;
  }

  /**
   * Listens for the errors that have no caller to go to, which are those of listeners, workers and participants' last
   * hooks. Without a listener they go to the console.
   */
  on(event: 'error', listener: (error: unknown) => void): this {
    checkArgument('on', 'the event', event, choice('error'));
    checkArgument('on', 'the listener', listener, FUNCTION);
    this.#handle.errorListeners.add(listener);
    return this;
  }

  off(event: 'error', listener: (error: unknown) => void): this {
    checkArgument('off', 'the event', event, choice('error'));
    this.#handle.errorListeners.delete(listener);
    return this;
  }

  /** Aborts its open transactions, rejects its pending calls with `CLOSED`, and leaves no timer or socket behind. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal Tools use this to send requests that no public call does. */
  get cluster(): Cluster {
    return this.#handle.cluster;
  }

  /** @internal Tools use this for snapshots whose leases they renew. */
  get snapshots(): Snapshots {
    return this.#snapshots;
  }

  /** @internal */
  override scope(): Scope {
    return this.#transactions.current?.scope() ?? this.#transactions.autocommit;
  }

  async #close(): Promise<void> {
    const { cluster, services, options } = this.#handle;
    const error = (this.#handle.closed = closedError());
    for (const service of [...services]) service.shutDown();
    // This comes before the aborts, or the entries that they free could go to this handle's own waiting takes.
    cluster.cancelWaitingCalls();
    const aborts = this.#transactions.abortAll(error);
    if (aborts.length > 0) await within(cluster.runtime, CLOSE_TIMEOUT_MS, Promise.all(aborts));
    this.#transactions.close();
    await Promise.all([cluster.close(error), options.managers?.close(error)]);
    await this.#release();
  }

  /** What outlives a call must not belong to the ambient transaction that the call was made in. */
  #detached<R>(start: () => R): R {
    return this.#transactions.runAs(undefined, start);
  }
}
