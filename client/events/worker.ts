/**
 * Takes and handles each matching entry in one transaction. The partition counts the attempts and holds a
 * failed entry back, so that works even when the failure is the death of this process.
 */
import PQueue from 'p-queue';
import { SpaceError, hasCode, messageOf } from '../../space/model/errors.js';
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
import { hunt } from '../calls/hunt.js';
import { partitionsFor } from '../calls/surveys.js';
import { Task, asIs } from '../calls/task.js';
import { type AnyType, EntryType, checkType } from '../entry-type.js';
import type { Handle, Service } from '../handle.js';
import { BEGIN_OPTIONS, type BeginOptions, type Begun, begin, termsFor } from '../transactions/begin.js';
import type { Transaction } from '../transactions/transaction.js';
import { moveTo } from './dead-letter.js';
import { alone, inCompany } from './solitude.js';

export interface WorkerOptions extends Pick<BeginOptions, 'isolation' | 'lease'> {
  /** How many entries it handles at once; 1 by default. */
  readonly concurrency?: number;
  /** After this many failures an entry goes to `deadLetter`, or without one is set aside. By default 5 with a `deadLetter`, and otherwise no limit. */
  readonly maxAttempts?: number;
  /** The wait after the first failure, 100 by default. It doubles with each one, up to five minutes. */
  readonly backoff?: number;
  /** The type that a spent entry is written to, as it is. */
  readonly deadLetter?: AnyType;
}

export interface Worker extends AsyncDisposable {
  /** Takes no more entries, and resolves when those in hand are done. */
  stop(): Promise<void>;
}

type Handler = (entry: never, tx: Transaction, context: { attempt: number }) => unknown;

interface Job extends Begun {
  readonly partition: number;
  readonly entry: Entry;
  /** The number of this attempt, or 0 for one that must run alone and hasn't begun. */
  readonly number: number;
}

const OPTIONS = {
  isolation: BEGIN_OPTIONS.isolation,
  lease: BEGIN_OPTIONS.lease,
  concurrency: wholeNumber(1, 100_000),
  maxAttempts: wholeNumber(1),
  backoff: TIMEOUT,
  deadLetter: rule('a type from defineType', (type) => type instanceof EntryType),
};

const TROUBLE_PAUSE_MS = 200;
/** An embedded space answers without the event loop's help, so a busy worker has to let timers and I/O in. */
const BREATHE_EVERY_MS = 20;

export class QueueWorker implements Worker, Service {
  readonly #handle: Handle;
  readonly #type: AnyType;
  readonly #filter: Filter;
  readonly #handler: Handler;
  readonly #options: WorkerOptions;
  readonly #policy: RetryPolicy;
  readonly #queue: PQueue;
  readonly #stopping = new AbortController();
  #breath: Promise<void> | undefined;
  #breathedAt = 0;
  #lastTrouble = '';

  constructor(
    handle: Handle,
    type: unknown,
    template: unknown,
    handler: Handler,
    options: WorkerOptions = {},
  ) {
    if (handle.closed) throw handle.closed;
    checkType('worker', type);
    checkArgument('worker', 'the handler', handler, FUNCTION);
    checkOptions('worker', options, OPTIONS);
    const { concurrency = 1, backoff = 100, deadLetter, maxAttempts = deadLetter ? 5 : Infinity } = options;
    if (deadLetter?.name === type.name)
      throw new SpaceError(
        'INVALID_ARGUMENT',
        'worker: deadLetter must be another type than the one it takes.',
      );
    this.#handle = handle;
    this.#type = type;
    this.#filter = toFilter(template);
    this.#handler = handler;
    this.#options = { ...options };
    this.#policy = [backoff, maxAttempts, !deadLetter];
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
      await this.#turn().catch((error) => this.#trouble(error));
      if (!this.#stopping.signal.aborted) this.#fillSlot();
    });
  }

  async #turn(): Promise<void> {
    const { plain, gate } = this.#handle;
    await this.#breathe();
    if (!gate.isOpenTo(this.#type)) await gate.pass([this.#type], undefined, () => Promise.resolve());
    const job = await hunt(new Task(plain, this.#type, Infinity, this.#stopping.signal), {
      partitions: partitionsFor(plain, this.#type, this.#filter),
      filter: this.#filter,
      access: Access.take,
      flags: FindFlag.wait | FindFlag.worker,
      unreachable: (error) => this.#trouble(error),
      attempt: (partition) => this.#claim(partition),
    });
    this.#lastTrouble = '';
    if (job) await this.#work(job);
  }

  /** A transaction begins only when there is likely to be an entry, so that an idle worker holds none. */
  async #claim(partition: number): Promise<Job | undefined> {
    if (this.#stopping.signal.aborted) return undefined;
    const begun = begin(this.#handle, termsFor(this.#handle, this.#options), undefined);
    try {
      const claimed = await this.#sendClaim(begun, partition);
      if (claimed) return { ...begun, partition, entry: cloneEntry(claimed[0]), number: claimed[1] };
    } catch (error) {
      // A lock is for the watch to wait out, and so is a lost connection.
      const passing =
        hasCode(error, 'LOCK_TIMEOUT') ||
        error instanceof ConnectionError ||
        begun.attempt.failure?.retryable;
      if (!passing) throw (await begun.attempt.abort(), error);
    }
    void begun.attempt.abort();
    return undefined;
  }

  #sendClaim({ attempt }: Begun, partition: number): Promise<ResultOf<typeof Claim>> {
    const task = new Task(attempt.scope, this.#type, 0, undefined);
    return task.send(partition, Claim, [this.#filter, this.#policy], asIs).promise;
  }

  async #work(job: Job): Promise<void> {
    const { tx, attempt, entry } = job;
    const { cluster } = this.#handle;
    const { runtime } = cluster;
    const { shape } = this.#type;
    const description = shape.describe(entry);
    const stopRenewing = this.#keepRenewing(tx, attempt.terms.leaseMs);
    tx.venue().changing(shape.name, shape.keyOf(entry));
    try {
      if (job.number > 0) await inCompany(runtime, () => this.#run(job, job.number));
      else await alone(runtime, async () => this.#run(job, (await this.#sendClaim(job, job.partition))![1]));
    } catch (error) {
      // The partition doesn't count an attempt that is aborted for a reason that is retryable.
      const excuse = cluster.isToBlameFor(error)
        ? attempt.aborted(messageOf(error), { retryable: true })
        : undefined;
      if (attempt.status === 'active') await attempt.abort(excuse);
      // After a deadlock the entry is simply handled again, as `space.transaction` would run its function again.
      if (hasCode(attempt.failure, 'DEADLOCK') || this.#handle.closed) return;
      this.#handle.report(
        error instanceof Error ? error : new Error(`The handler of ${description} threw ${messageOf(error)}`),
      );
    } finally {
      stopRenewing();
    }
  }

  async #run({ tx, attempt, entry }: Job, number: number): Promise<void> {
    const { deadLetter } = this.#options;
    if (attempt.ending) throw attempt.refusal();
    if (number <= this.#policy[1]) await this.#handler(entry as never, tx, { attempt: number });
    else if (deadLetter) await moveTo(tx, deadLetter, entry);
    else
      throw attempt.aborted(
        `${this.#type.shape.describe(entry)} has spent its attempts, and is set aside until it is changed`,
      );
    if (attempt.status !== 'committed') await tx.commit();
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

  /** Reports what keeps it from taking entries, once for as long as that lasts, and pauses. */
  async #trouble(error: unknown): Promise<void> {
    if (this.#stopping.signal.aborted) return;
    const reconnecting = error instanceof ConnectionError;
    if (!reconnecting && messageOf(error) !== this.#lastTrouble) this.#handle.report(error);
    this.#lastTrouble = messageOf(error);
    await this.#handle.cluster.sleep(TROUBLE_PAUSE_MS);
  }

  #breathe(): Promise<void> | undefined {
    const { cluster } = this.#handle;
    if (cluster.runtime.now() - this.#breathedAt < BREATHE_EVERY_MS) return undefined;
    return (this.#breath ??= cluster.sleep(0).then(() => {
      this.#breath = undefined;
      this.#breathedAt = cluster.runtime.now();
    }));
  }
}
