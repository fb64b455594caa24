/**
 * One run of a transaction, under its own internal id: its status, its lease, and how it ends. Until the
 * commit is sent any failure aborts it. From then on only its home can say what happened.
 */
import type { Deadline } from '../../space/model/deadlines.js';
import { SpaceError, messageOf, show } from '../../space/model/errors.js';
import type { Isolation } from '../../space/model/modifiers.js';
import { within } from '../../space/model/runtime.js';
import { fromErrorData } from '../../space/protocol/message.js';
import { type CommitPlan, Release } from '../../space/protocol/transaction-messages.js';
import { decide } from '../manager/decide.js';
import type { Coordination } from './coordination.js';
import { Veto } from './participants.js';
import { TransactionScope } from './transaction-scope.js';

/** `unknown` follows `OUTCOME_UNKNOWN`, until the handle finds out. */
export type TransactionStatus = 'active' | 'committing' | 'committed' | 'aborted' | 'unknown';

export const DEFAULT_LEASE_MS = 60_000;
export const DEFAULT_COMMIT_TIMEOUT_MS = 30_000;
/** How long past its timeout a commit that has been aborted waits for the partitions and participants to hear of that. */
export const ABORT_GRACE_MS = 500;

export interface Terms {
  readonly xid: string;
  readonly chosenId: string | null;
  readonly age: number;
  readonly isolation: Isolation;
  readonly local: boolean;
  readonly leaseMs: number;
  /** It stands for one call that was made outside any transaction. */
  readonly singleCall?: boolean;
  /** The types whose entries it reads with exclusive locks, having deadlocked on an upgrade before. */
  readonly contended?: ReadonlySet<string> | undefined;
}

export class Attempt implements Deadline {
  dueAt = 0;
  slot = -1;
  status: TransactionStatus = 'active';
  /** Why it was aborted, unless that was asked for. */
  failure: SpaceError | undefined = undefined;
  leaseEnd: number;
  /** Runs once the outcome is known and the partitions have been told. It must not reject. */
  epilogue: ((committed: boolean) => Promise<void> | undefined) | undefined = undefined;
  /** Set when it has begun to end. It resolves after the epilogue, or when the outcome proves unknowable. */
  ending: Promise<void> | undefined = undefined;
  /** What the first `commit` gave. */
  committing: Promise<void> | undefined = undefined;
  readonly scope: TransactionScope;
  #failureReported = false;
  #commitDue = Infinity;
  #failCommit: ((error: SpaceError) => void) | undefined = undefined;

  constructor(
    readonly coordination: Coordination,
    readonly terms: Terms,
  ) {
    this.scope = new TransactionScope(this);
    this.leaseEnd = coordination.cluster.runtime.now() + terms.leaseMs;
    coordination.open.add(this);
    coordination.deadlines.set(this, this.leaseEnd);
  }

  get id(): string {
    return this.terms.chosenId ?? this.terms.xid;
  }

  /** The error for a call that comes too late. The first to come after a failure is told of that. */
  refusal(): SpaceError {
    const { failure, status } = this;
    if (failure && (!this.#failureReported || failure.code === 'CLOSED')) return this.reportFailure();
    const state = {
      active: 'has ended',
      committing: 'is committing',
      unknown: 'has ended',
      committed: 'has committed',
      aborted: 'was aborted',
    }[status];
    const message = `Transaction ${show(this.id)} ${state}, and takes no more calls; begin another.`;
    return new SpaceError('TRANSACTION_ENDED', failure ? `${message} ${failure.message}` : message, {
      cause: failure,
    });
  }

  reportFailure(): SpaceError {
    this.#failureReported = true;
    if (this.failure) this.coordination.cluster.noteFailure(this.failure);
    return this.failure ?? this.refusal();
  }

  aborted(why: string, details?: { retryable?: boolean; cause?: unknown }): SpaceError {
    return new SpaceError(
      'TRANSACTION_ABORTED',
      `Transaction ${show(this.id)} was aborted: ${why.replace(/\.$/, '')}.`,
      details,
    );
  }

  renew(leaseMs: number): void {
    this.leaseEnd = this.coordination.cluster.runtime.now() + leaseMs;
    this.coordination.deadlines.set(this, Math.min(this.leaseEnd, this.#commitDue));
  }

  /** Does nothing if it is already ending. Never rejects. */
  abort(failure?: SpaceError): Promise<void> {
    if (this.ending) return this.ending;
    this.failure = failure;
    this.#conclude('aborted');
    // Answers may come back during `release`, and must find it ending.
    let released!: (done: Promise<void>) => void;
    this.ending = new Promise<void>((resolve) => (released = resolve)).then(() => this.epilogue?.(false));
    released(this.scope.members.release(failure));
    if (this.#failCommit) {
      const { runtime } = this.coordination.cluster;
      const leftMs = Math.max(0, this.#commitDue - runtime.now()) + ABORT_GRACE_MS;
      void within(runtime, leftMs, this.ending).then(() => this.#failCommit!(this.reportFailure()));
    }
    return this.ending;
  }

  /** `prelude` runs while calls are still possible, and gives the holds of the durable participants. */
  commit(timeoutMs: number, prelude?: () => Promise<string[]>): Promise<void> {
    if (this.status !== 'active') return Promise.reject(this.refusal());
    this.status = 'committing';
    const { cluster, deadlines } = this.coordination;
    this.#commitDue = cluster.runtime.now() + timeoutMs;
    deadlines.set(this, Math.min(this.leaseEnd, this.#commitDue));
    return (this.committing = new Promise((resolve, reject) => {
      this.#failCommit = reject;
      const send = (holds: string[]): void => {
        if (!this.ending) this.ending = this.#decide(this.scope.members.plan(holds)).then(resolve, reject);
      };
      if (!prelude && this.scope.members.ready) return send([]);
      this.#getReady(prelude).then(send, (error: unknown) => this.abort(this.#asFailure(error)));
    }));
  }

  /** Ends this process's part in another's transaction, leaving its work on the partitions. */
  detach(status: TransactionStatus): void {
    this.#conclude(status);
    this.ending ??= Promise.resolve();
  }

  timeUp(): void {
    const { cluster, deadlines } = this.coordination;
    if (!this.ending) {
      const why =
        this.leaseEnd <= this.#commitDue
          ? 'its lease ran out; give it a longer lease, or renew it'
          : 'its commit timed out before it could be sent';
      void this.abort(this.aborted(why));
    } else if (cluster.runtime.now() < this.#commitDue) {
      deadlines.set(this, this.#commitDue);
    } else {
      this.status = 'unknown';
      const stall = this.scope.members.joined.map(({ channel }) => channel.connection.stall).find(Boolean);
      this.#failCommit!(this.#unknown(`no answer came in time${stall ? `. ${stall.slice(0, -1)}` : ''}`));
    }
  }

  async #getReady(prelude: (() => Promise<string[]>) | undefined): Promise<string[]> {
    const holds = (await prelude?.()) ?? [];
    if (!this.ending) await this.scope.members.close();
    return holds;
  }

  async #decide(plan: CommitPlan | undefined): Promise<void> {
    const { cluster, managers } = this.coordination;
    const [outcome, reason] = plan ? await decide(cluster, managers, plan) : ['committed' as const, null];
    if (outcome !== 'committed' && outcome !== 'aborted') {
      this.#conclude('unknown');
      throw this.#unknown(cluster.closed ? 'the space was closed' : 'its home has lost its history');
    }
    if (plan) cluster.channel(plan[3][0]).heard(plan[0]);
    if (outcome === 'aborted') {
      this.failure = reason
        ? fromErrorData(reason)
        : this.aborted('its home no longer knew it', { retryable: true });
    }
    this.#conclude(outcome);
    const epilogue = this.epilogue?.(outcome === 'committed');
    if (epilogue) await epilogue;
    if (outcome === 'aborted') throw this.reportFailure();
  }

  /** A durable participant has the outcome safely. If home doesn't hear this, the participant's recovery tells it. */
  async release(hold: string): Promise<void> {
    await this.coordination.cluster
      .ask(this.scope.members.home!.partition, Release, [this.terms.xid, hold])
      .catch(() => {});
  }

  #conclude(status: TransactionStatus): void {
    this.status = status;
    this.coordination.open.delete(this);
    this.coordination.deadlines.delete(this);
  }

  #asFailure(cause: unknown): SpaceError {
    const final = ['TRANSACTION_ABORTED', 'DEADLOCK', 'ROLLBACK_ONLY', 'STORAGE_ERROR', 'CLOSED'];
    if (cause instanceof SpaceError && final.includes(cause.code)) return cause;
    if (cause instanceof Veto) return this.aborted(cause.message, { cause: cause.cause });
    return this.aborted(messageOf(cause), {
      cause,
      retryable: cause instanceof SpaceError && cause.code === 'UNAVAILABLE',
    });
  }

  #unknown(why: string): SpaceError {
    return new SpaceError(
      'OUTCOME_UNKNOWN',
      `Transaction ${show(this.id)} may or may not have committed: ${why}. Ask space.outcome(${show(this.id)}) before you repeat it.`,
    );
  }
}
