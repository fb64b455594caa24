/**
 * Takes and handles each matching entry in one transaction. The partition counts the attempts and holds a
 * failed entry back, so that works even when the failure is the death of this process.
 */
import PQueue from 'p-queue';
import { SpaceError, hasCode, messageOf, transactionAborted } from '../../space/model/errors.js';
import type { Filter } from '../../space/model/filter.js';
import {
  FUNCTION,
  TIMEOUT,
  checkArgument,
  checkOptions,
  rule,
  wholeNumber,
} from '../../space/model/options.js';
import type { Timer } from '../../space/model/runtime.js';
import { toFilter } from '../../space/model/template.js';
import { type Entry, cloneEntry } from '../../space/model/values.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { Access, Claim, FindFlag, type RetryPolicy } from '../../space/protocol/data-messages.js';
import type { ResultOf } from '../../space/protocol/message.js';
import { Call } from '../calls/call.js';
import type { Handle, Service } from '../handle/handle.js';
import { findAnywhere } from '../operations/find-anywhere.js';
import { partitionsFor } from '../operations/routing.js';
import { BEGIN_OPTIONS, type BeginOptions } from '../transactions/options.js';
import type { TransactionRegistry } from '../transactions/registry.js';
import type { TransactionScope } from '../transactions/transaction-scope.js';
import type { Transaction } from '../transactions/transaction.js';
import { type AnyType, EntryType, checkType } from '../types/entry-type.js';
import { moveTo } from './dead-letter.js';
import { runExclusively, runShared } from './job-lock.js';

export interface WorkerOptions extends Pick<BeginOptions, 'isolation' | 'lease'> {
  /** How many entries it handles at once; 1 by default. */
  readonly concurrency?: number;
  /**
   * After this many failures an entry goes to `deadLetter`, or without one is set aside. By default 5 with a
   * `deadLetter`, and otherwise no limit.
   */
  readonly maxAttempts?: number;
  /** The wait after the first failure, 100 by default. It doubles with each one, up to five minutes. */
  readonly backoff?: number;
  /** The type that an entry is written to, unchanged, once it has used up its attempts. */
  readonly deadLetter?: AnyType;
}

export interface Worker extends AsyncDisposable {
  /** Takes no more entries, and resolves when those that it is handling are done. */
  stop(): Promise<void>;
}

type Handler = (entry: never, tx: Transaction, context: { attempt: number }) => unknown;

interface Job {
  readonly tx: Transaction;
  readonly partition: number;
  readonly entry: Entry;
  /**
   * The number of this attempt. It is 0 if the entry is only reserved, for an attempt during which no other job runs.
   */
  readonly attempt: number;
}

const OPTIONS = {
  isolation: BEGIN_OPTIONS.isolation,
  lease: BEGIN_OPTIONS.lease,
  concurrency: wholeNumber(1, 100_000),
  maxAttempts: wholeNumber(1),
  backoff: TIMEOUT,
  deadLetter: rule('a type from defineType', (type) => type instanceof EntryType),
};

const ERROR_PAUSE_MS = 200;
/** An embedded space answers without the event loop's help, so a busy worker has to let timers and I/O in. */
const YIELD_EVERY_MS = 20;

export class QueueWorker implements Worker, Service {
  readonly #transactions: TransactionRegistry;
  readonly #handle: Handle;
  readonly #type: AnyType;
  readonly #filter: Filter;
  readonly #handler: Handler;
  readonly #options: WorkerOptions;
  readonly #policy: RetryPolicy;
  readonly #queue: PQueue;
  readonly #stopping = new AbortController();
  #yielding: Promise<void> | undefined;
  #yieldedAt = 0;
  #lastError = '';

  constructor(
    transactions: TransactionRegistry,
    type: unknown,
    template: unknown,
    handler: Handler,
    options: WorkerOptions = {},
  ) {
    const { handle } = transactions;
    handle.checkOpen();
    checkType('worker', type);
    checkArgument('worker', 'the handler', handler, FUNCTION);
    checkOptions('worker', options, OPTIONS);
    const { concurrency = 1, backoff = 100, deadLetter, maxAttempts = deadLetter ? 5 : Infinity } = options;
    if (deadLetter?.name === type.name)
      throw new SpaceError(
        'INVALID_ARGUMENT',
        'worker: deadLetter must be another type than the one it takes.',
      );
    this.#transactions = transactions;
    this.#handle = handle;
    this.#type = type;
    this.#filter = toFilter(template);
    this.#handler = handler;
    this.#options = { ...options };
    this.#policy = { backoffMs: backoff, maxAttempts, setAside: !deadLetter };
    this.#queue = new PQueue({ concurrency });
    handle.services.add(this);
    for (let slot = 0; slot < concurrency; slot++) this.#fillSlot();
  }

  async stop(): Promise<void> {
    this.shutDown();
    await this.#queue.onIdle();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  shutDown(): void {
    this.#stopping.abort();
    this.#handle.services.delete(this);
  }

  #fillSlot(): void {
    void this.#queue.add(async () => {
      await this.#takeAndHandle().catch((error) => this.#reportAndPause(error));
      if (!this.#stopping.signal.aborted) this.#fillSlot();
    });
  }

  async #takeAndHandle(): Promise<void> {
    const { cluster, startQueue } = this.#handle;
    await this.#yield();
    if (!startQueue.canStart(this.#type)) await startQueue.run(this.#type, () => Promise.resolve());
    const call = new Call(this.#transactions.autocommit, this.#type, {
      timeout: Infinity,
      signal: this.#stopping.signal,
    });
    const job = await findAnywhere(call, {
      partitions: partitionsFor(cluster, this.#type, this.#filter),
      query: { filter: this.#filter, access: Access.take, flags: FindFlag.wait | FindFlag.worker },
      unreachable: (error) => this.#reportAndPause(error),
      tryNow: (partition) => this.#claim(partition),
    });
    this.#lastError = '';
    if (job) await this.#work(job);
  }

  /** A transaction begins only when there is likely to be an entry, so that an idle worker holds none. */
  async #claim(partition: number): Promise<Job | undefined> {
    if (this.#stopping.signal.aborted) return undefined;
    const tx = this.#transactions.begin(this.#transactions.settingsFor(this.#options));
    const scope = tx.scope();
    try {
      const claimed = await this.#sendClaim(scope, partition);
      if (claimed) return { tx, partition, entry: cloneEntry(claimed.entry), attempt: claimed.attempt };
    } catch (error) {
      // The watch on the partition will wait out a lock or a lost connection.
      const temporary =
        hasCode(error, 'LOCK_TIMEOUT') || error instanceof ConnectionError || scope.failure?.retryable;
      if (!temporary) throw (await scope.abort(), error);
    }
    void scope.abort();
    return undefined;
  }

  #sendClaim(scope: TransactionScope, partition: number): Promise<ResultOf<typeof Claim>> {
    const call = new Call(scope, this.#type, { timeout: 0 });
    return call.ask(partition, Claim, { filter: this.#filter, policy: this.#policy }).promise;
  }

  async #work(job: Job): Promise<void> {
    const { tx, entry } = job;
    const scope = tx.scope();
    const { cluster } = this.#handle;
    const { shape } = this.#type;
    const description = shape.describe(entry);
    const stopRenewing = this.#keepRenewing(tx, scope.settings.leaseMs);
    scope.willChange(this.#type, shape.keyOf(entry));
    try {
      if (job.attempt > 0) await runShared(cluster.runtime, () => this.#run(job, job.attempt));
      else
        await runExclusively(cluster.runtime, async () =>
          this.#run(job, (await this.#sendClaim(scope, job.partition))!.attempt),
        );
    } catch (error) {
      // If the space itself failed, the reason is marked retryable, and then the partition doesn't count the attempt.
      const reason = cluster.isCauseOf(error)
        ? transactionAborted(tx.id, messageOf(error), { retryable: true })
        : undefined;
      if (tx.status === 'active') await scope.abort(reason);
      // After a deadlock the entry is simply handled again, as `space.transaction` would run its function again.
      if (hasCode(scope.failure, 'DEADLOCK') || this.#handle.closed) return;
      this.#handle.report(
        error instanceof Error ? error : new Error(`The handler of ${description} threw ${messageOf(error)}`),
      );
    } finally {
      stopRenewing();
    }
  }

  async #run({ tx, entry }: Job, attempt: number): Promise<void> {
    const { deadLetter } = this.#options;
    if (tx.scope().ended) throw tx.scope().refusal();
    if (attempt <= this.#policy.maxAttempts) await this.#handler(entry as never, tx, { attempt });
    else if (deadLetter) await moveTo(tx, deadLetter, entry);
    else
      throw transactionAborted(
        tx.id,
        `${this.#type.shape.describe(entry)} has spent its attempts, and is set aside until it is changed`,
      );
    if (tx.status !== 'committed') await tx.commit();
  }

  #keepRenewing(tx: Transaction, leaseMs: number): () => void {
    let timer: Timer;
    const schedule = (): void => {
      timer = this.#handle.cluster.runtime.setTimer(leaseMs / 3, () => {
        if (tx.status !== 'active' && tx.status !== 'committing') return;
        schedule();
        tx.renew(leaseMs).catch(() => {}); // The handler's next call, or the commit, reports it.
      });
      timer.keepAlive(false);
    };
    schedule();
    return () => timer.cancel();
  }

  /**
   * Reports an error that keeps it from taking entries, and pauses. While the same error lasts, it is reported only
   * once.
   */
  async #reportAndPause(error: unknown): Promise<void> {
    if (this.#stopping.signal.aborted) return;
    const reconnecting = error instanceof ConnectionError;
    if (!reconnecting && messageOf(error) !== this.#lastError) this.#handle.report(error);
    this.#lastError = messageOf(error);
    await this.#handle.cluster.sleep(ERROR_PAUSE_MS);
  }

  #yield(): Promise<void> | undefined {
    const { cluster } = this.#handle;
    if (cluster.runtime.now() - this.#yieldedAt < YIELD_EVERY_MS) return undefined;
    return (this.#yielding ??= cluster.sleep(0).then(() => {
      this.#yielding = undefined;
      this.#yieldedAt = cluster.runtime.now();
    }));
  }
}
