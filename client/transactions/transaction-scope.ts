/**
 * One attempt at a transaction, and the only owner of its state; `states.ts` draws the states that it goes through.
 *
 *   Transaction ──▶ TransactionScope ──▶ Branches        its share of each partition
 *   (what users hold)                ├─▶ Participants    the objects in this process that vote on it
 *                                    └─▶ decide()        one-phase or two-phase commit
 *
 * Beginning it sends nothing: each partition learns of it from the first request that it gets.
 */
import type { Deadline } from '../../space/model/deadlines.js';
import {
  SpaceError,
  crossPartition,
  invariant,
  leaseRanOut,
  transactionAborted,
} from '../../space/model/errors.js';
import type { Isolation } from '../../space/model/modifiers.js';
import { within } from '../../space/model/runtime.js';
import type { Id } from '../../space/model/values.js';
import { Callbacks, ConnectionError } from '../../space/protocol/connection.js';
import { isPeek, mayChange } from '../../space/protocol/data-messages.js';
import { CANCELLED, fromErrorData } from '../../space/protocol/message.js';
import { type InContext, captureContext } from '../async/context.js';
import type { Call } from '../calls/call.js';
import type { Request } from '../calls/request.js';
import { Savepoint } from '../calls/savepoint.js';
import type { Scope } from '../calls/scope.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Handle } from '../handle/handle.js';
import { decide } from '../manager/decide.js';
import type { CallOrder, Effect } from '../ordering/call-order.js';
import type { AnyType } from '../types/entry-type.js';
import { type Branch, type BranchOwner, Branches, type GuestEntry } from './branches.js';
import {
  beingVotedOn,
  commitFailed,
  inFlightCallFailed,
  outcomeUnknown,
  rollbackOnly,
  takesNoCalls,
} from './errors.js';
import { DEFAULT_COMMIT_TIMEOUT_MS, type TransactionSettings } from './options.js';
import { type Participant, Participants } from './participants.js';
import { writeRecoveryKey } from './recovery.js';
import type { TransactionRegistry } from './registry.js';
import { STATES, type State, type TransactionStatus } from './states.js';
import { SHARE_KEY_LENGTH, writeToken } from './token.js';
import type { Transaction } from './transaction.js';

/**
 * How long past its timeout a commit that has been aborted waits for the partitions and participants to hear of that.
 */
export const ABORT_GRACE_MS = 500;

const DONE = Promise.resolve();

export class TransactionScope implements Scope, BranchOwner, Deadline {
  readonly handle: Handle;
  readonly cluster: Cluster;
  readonly isSnapshot = false;
  readonly settings: TransactionSettings;
  readonly isolation: Isolation;
  order: CallOrder | undefined = undefined;
  /** These two belong to the registry's deadlines. */
  dueAt = 0;
  slot = -1;

  readonly #registry: TransactionRegistry;
  readonly #branches: Branches;
  #state = STATES.active;
  /** Once it has ended, this resolves when the partitions and participants have been told. */
  #told: Promise<void> = DONE;
  #failure: SpaceError | undefined = undefined;
  #failureReported = false;
  #deadlockedOn: string | undefined = undefined;
  #veto: { reason: unknown } | undefined = undefined;
  #leaseEnd = 0;
  #commitDue = Infinity;
  #rejectCommit: ((error: SpaceError) => void) | undefined = undefined;
  #commitResult: Promise<void> | undefined = undefined;
  #inFlight = 0;
  #drained: { resolve(): void; reject(error: unknown): void } | undefined = undefined;
  #changed: { type: AnyType; key: Id | undefined }[] | undefined = undefined;
  #participants: Participants | undefined = undefined;
  #votingContext: InContext | undefined = undefined;

  /** A guest gives the `entry` that it has made at the transaction's home. */
  constructor(registry: TransactionRegistry, settings: TransactionSettings, entry?: GuestEntry) {
    this.handle = registry.handle;
    this.cluster = registry.handle.cluster;
    this.settings = settings;
    this.isolation = settings.isolation;
    this.#registry = registry;
    this.#branches = new Branches(this, entry);
    registry.add(this);
    this.#setLease(settings.leaseMs);
  }

  /** The id that users see. */
  get id(): string {
    return this.settings.chosenId ?? this.settings.xid;
  }

  get status(): TransactionStatus {
    const { status } = this.#state;
    // A guest's participants vote too, but it is the owner who commits.
    return status === 'committing' && this.settings.role === 'guest' ? 'active' : status;
  }

  get ended(): boolean {
    return this.#state.ended;
  }

  /** Why it was aborted, unless its owner asked for that. */
  get failure(): SpaceError | undefined {
    return this.#failure;
  }

  /** The name of the type that it was changing when it became a deadlock's victim. */
  get deadlockedOn(): string | undefined {
    return this.#deadlockedOn;
  }

  /** The promise that its commit gave, if that has been called. */
  get commitResult(): Promise<void> | undefined {
    return this.#commitResult;
  }

  get veto(): { readonly reason: unknown } | undefined {
    return this.#veto;
  }

  get leaseEnd(): number {
    return this.#leaseEnd;
  }

  get participants(): Participants | undefined {
    return this.#participants;
  }

  get partitionCount(): number {
    return this.#branches.count;
  }

  get autocommit(): Scope {
    return this.#registry.autocommit;
  }

  get busy(): boolean {
    return this.#inFlight > 0;
  }

  // Calls on entries.

  checkOpen(effect: Effect): void {
    this.handle.checkOpen();
    const { calls } = this.#state;
    if (calls === 'none') throw this.refusal();
    if (calls === 'reads' && effect !== 'reads') throw beingVotedOn(this.id);
  }

  checkLocal(partitions: readonly number[], use: 'all' | 'any'): void {
    if (!this.settings.local) return;
    if (
      (use === 'all' && partitions.length > 1) ||
      partitions.some((partition) => this.#branches.crosses(partition))
    )
      throw crossPartition(this.id);
  }

  /** Readers that all go on to write deadlock with each other. A retry that locks at once gets in line instead. */
  readsExclusively({ name }: AnyType): boolean {
    return this.settings.contended?.has(name) ?? false;
  }

  /** Caches hear of the change at the end, since they hold only what is committed. */
  willChange(type: AnyType, key: Id | undefined): void {
    (this.#changed ??= []).push({ type, key });
  }

  send(request: Request): void {
    const { route } = request;
    if (this.ended) return request.reject(this.refusal());
    if (this.#branches.crosses(route.partition) && !isPeek(route))
      return request.reject(crossPartition(this.id));
    const branch = this.#branches.assign(request);
    if (!this.#branches.shared) return this.#transmit(request, branch);
    // Even a branch that is registered already goes by way of the promise, so that requests keep their order.
    this.#branches.register(branch).then(
      () => (this.ended ? request.reject(this.refusal()) : this.#transmit(request, branch)),
      (error: SpaceError) => request.reject(error),
    );
  }

  track<R>(result: Promise<R>): Promise<R> {
    this.#inFlight++;
    return result.then(
      (value) => {
        if (--this.#inFlight === 0) this.#drained?.resolve();
        return value;
      },
      (error: unknown) => {
        this.#inFlight--;
        this.#drained?.reject(error);
        throw error;
      },
    );
  }

  joinAll(): void {
    this.#branches.joinAll();
  }

  async atomically<R>(call: Call, body: (call: Call) => Promise<R>): Promise<R> {
    const savepoint = new Savepoint(call.savepoint);
    try {
      return await body(call.with({ savepoint }));
    } catch (error) {
      // Another of the call's requests may have ended the transaction, and that is what its caller must hear.
      if (this.#failure) throw this.reportFailure();
      // If a partition can't undo its share, the transaction is aborted, and that is thrown instead.
      if (!this.ended) await this.#branches.undo(savepoint.applied());
      throw error;
    }
  }

  #transmit(request: Request, branch: Branch): void {
    const reply = new Callbacks(
      (result) => this.#answered(request, branch, result),
      (error) => this.#refused(request, branch, error),
    );
    request.transmit(branch.session, request.argsFor(this.#branches.refFor(branch, request.flags)), reply);
  }

  #answered(request: Request, branch: Branch, result: unknown): void {
    if (this.#branches.noteAnswer(request, branch, result)) return request.resolve(result);
    void this.abort(transactionAborted(this.id, crossPartition(this.id).message));
    request.reject(this.reportFailure());
  }

  #refused(request: Request, branch: Branch, error: SpaceError): void {
    if (error.code === 'DEADLOCK' && mayChange(request.route)) this.#deadlockedOn = request.call.type.name;
    // A peek that was cancelled has no say in the transaction any more.
    const moot = error === CANCELLED || (request.cancelled && !branch.joined && isPeek(request.route));
    request.reject(moot ? CANCELLED : this.branchFailed(branch, error));
  }

  /** Aborts the transaction if it can't go on after this error from a partition, and gives the error for the caller. */
  branchFailed(branch: Branch, error: SpaceError): SpaceError {
    if (this.ended) return this.reportFailure();
    if (this.#branches.dropIfUnused(branch, error)) return error;
    if (error instanceof ConnectionError)
      void this.abort(transactionAborted(this.id, error.message, { retryable: true, cause: error }));
    else if (error.code === 'DEADLOCK' || error.code === 'TRANSACTION_ABORTED') void this.abort(error);
    else return error;
    return this.reportFailure();
  }

  // What else can be done while it is open.

  /** A transaction with a chosen id must not be used until this has succeeded. */
  async claimId(): Promise<void> {
    try {
      await this.#branches.claimId(this.id);
    } catch (error) {
      await this.abort();
      throw error;
    }
  }

  renew(leaseMs: number): Promise<void> {
    this.checkOpen('reads');
    this.#setLease(leaseMs);
    return this.#branches.extend(leaseMs);
  }

  async export(): Promise<string> {
    this.checkOpen('changes');
    const { home, shareKey } = await this.track(
      this.#branches.share(this.cluster.runtime.randomId(SHARE_KEY_LENGTH)),
    );
    return writeToken({ home, xid: this.settings.xid, shareKey });
  }

  async recoveryKey(participant: Participant): Promise<string> {
    this.checkOpen('reads');
    const hold = this.#participants?.holdOf(participant);
    if (hold === undefined)
      throw new SpaceError(
        'INVALID_ARGUMENT',
        'recoveryKey: the participant must be durable, and have joined.',
      );
    const { partition, history } = await this.#branches.ensureHome();
    return writeRecoveryKey({ home: partition, history, xid: this.settings.xid, hold });
  }

  ensureParticipants(tx: Transaction): Participants {
    if (this.#participants) return this.#participants;
    // The last hooks run in the async context in which the first participant joined, whoever ends the transaction.
    const context = captureContext();
    return (this.#participants = new Participants({
      tx,
      afterEnd: (hooks) => context(() => this.#registry.runAs(undefined, hooks)),
      randomId: () => this.cluster.runtime.randomId(8),
      release: (hold) => this.#branches.release(hold),
      report: (error) => this.handle.report(error),
    }));
  }

  /** Has the participants flush and vote in this context. */
  voteInside(context: InContext): void {
    this.#votingContext = context;
  }

  /** Gives false if it comes too late to count. The first reason stands. */
  setRollbackOnly(reason: unknown): boolean {
    if (this.#state.vetoable) this.#veto ??= { reason };
    return this.#state.vetoable;
  }

  // Ending.

  commit(timeoutMs = DEFAULT_COMMIT_TIMEOUT_MS): Promise<void> {
    if (this.#state !== STATES.active) return Promise.reject(this.refusal());
    return (this.#commitResult = new Promise((resolve, reject) => {
      this.#commitDue = this.cluster.runtime.now() + timeoutMs;
      this.#rejectCommit = reject;
      this.#schedule();
      const send = (holds: string[]): void => {
        if (!this.ended) this.#told = this.#decide(holds).then(resolve, reject);
      };
      const idle = !this.busy && !this.#participants && !this.#veto;
      if (idle) this.#moveTo('sealing');
      if (idle && this.#branches.sealed) return send([]);
      this.#seal(idle ? [] : this.collectVotes()).then(send, (error: unknown) =>
        this.abort(commitFailed(this.id, error)),
      );
    }));
  }

  /** After the function that ran in it has returned, this gives the result of ending it, whoever has done that. */
  complete(): Promise<void> {
    // If a call aborted it and the function hid that error, the transaction has still failed.
    if (this.status !== 'active') return this.#commitResult ?? Promise.reject(this.reportFailure());
    this.handle.checkOpen();
    return this.commit();
  }

  /** Waits for the calls in flight, and has the participants flush and vote. It gives the durable ones' holds. */
  collectVotes(): Promise<string[]> {
    return this.#votingContext ? this.#votingContext(() => this.#collectVotes()) : this.#collectVotes();
  }

  /** It does nothing if the transaction has already ended, and never rejects. */
  abort(failure?: SpaceError): Promise<void> {
    if (this.ended) return this.#told;
    this.#failure = failure;
    this.#finish('aborted');
    this.#told = this.#branches.abort(failure).then((earlier) => {
      // Only a guest may have been told of a deadlock or a lost partition, but it is the owner that can retry.
      this.#failure ??= earlier;
      return this.tellListeners();
    });
    const reject = this.#rejectCommit;
    if (reject) {
      const { runtime } = this.cluster;
      void within(runtime, Math.max(0, this.#commitDue - runtime.now()) + ABORT_GRACE_MS, this.#told).then(
        () => reject(this.reportFailure()),
      );
    }
    return this.#told;
  }

  /** Aborts it because the function that ran in it has thrown, unless a commit is under way or done. */
  async abortAfterError(): Promise<void> {
    if (this.status !== 'active' && this.status !== 'aborted') return;
    // What a guest throws for a lost partition may reach its owner as any error, so the connections are checked.
    await this.abort(this.#branches.shared ? this.#branches.lostConnection() : undefined);
  }

  /**
   * For a guest: notes the outcome as far as it knows it, and leaves its work on the partitions for the owner to end.
   */
  detach(state: 'committed' | 'aborted' | 'unknown'): void {
    this.#finish(state);
  }

  /** Tells the caches and participants in this process that it has ended. It never rejects. */
  tellListeners(): Promise<void> | undefined {
    const { handle } = this;
    if (handle.caches.size > 0) for (const { type, key } of this.#changed ?? []) handle.invalidate(type, key);
    return this.#participants?.tellOutcome(this.#state === STATES.committed);
  }

  /** Its lease or the timeout of its commit is due. */
  timeUp(): void {
    if (!this.ended) {
      const failure =
        this.#leaseEnd <= this.#commitDue
          ? leaseRanOut(this.id)
          : transactionAborted(this.id, 'its commit timed out before it could be sent');
      return void this.abort(failure);
    }
    if (this.cluster.runtime.now() < this.#commitDue) return this.#registry.schedule(this, this.#commitDue);
    this.#moveTo('unknown');
    const { stall } = this.#branches;
    this.#rejectCommit!(
      outcomeUnknown(this.id, `no answer came in time${stall ? `. ${stall.slice(0, -1)}` : ''}`),
    );
  }

  /** Gives the error for a call that comes too late. The first to come after a failure is told of that failure. */
  refusal(): SpaceError {
    const failure = this.#failure;
    if (failure && (!this.#failureReported || failure.code === 'CLOSED')) return this.reportFailure();
    return takesNoCalls(this.id, this.status, failure);
  }

  /** Gives the error that ended it, and notes that a caller has been told. */
  reportFailure(): SpaceError {
    this.#failureReported = true;
    if (this.#failure) this.cluster.noteFailure(this.#failure);
    return this.#failure ?? this.refusal();
  }

  async #collectVotes(): Promise<string[]> {
    const participants = this.#participants;
    const check = (): void => this.#checkNotVetoed();
    if (participants) {
      this.#advance('flushing');
      await this.#drain();
      for (let round = 1, ready = false; !ready; round++) {
        ready = await participants.flushRound(round, check);
        await this.#drain();
      }
      this.#advance('voting');
      if (participants.holds().length > 0) await this.#branches.ensureHome();
      await participants.vote(check);
    }
    this.#advance('draining');
    await this.#drain();
    check();
    this.#advance('sealing');
    return participants?.holds() ?? [];
  }

  async #drain(): Promise<void> {
    try {
      if (this.busy) await new Promise<void>((resolve, reject) => (this.#drained = { resolve, reject }));
    } catch (cause) {
      throw inFlightCallFailed(this.id, cause);
    }
    this.#checkNotVetoed();
  }

  #checkNotVetoed(): void {
    if (this.ended) throw this.refusal();
    if (this.#veto) throw rollbackOnly(this.id, this.#veto);
  }

  async #seal(votes: string[] | Promise<string[]>): Promise<string[]> {
    const holds = await votes;
    if (!this.ended) await this.#branches.seal();
    return holds;
  }

  async #decide(holds: string[]): Promise<void> {
    const { cluster } = this;
    this.#moveTo('deciding');
    // A transaction that no partition has joined has nothing to commit.
    const plan = this.#branches.commitPlan(holds);
    const { outcome, reason } = plan
      ? await decide(cluster, this.handle.options.managers, plan)
      : { outcome: 'committed' as const, reason: null };
    if (outcome !== 'committed' && outcome !== 'aborted') {
      this.#finish('unknown');
      throw outcomeUnknown(
        this.id,
        cluster.closed ? 'the space was closed' : 'its home has lost its history',
      );
    }
    if (plan) cluster.session(plan.home.partition).heard(plan.xid);
    if (outcome === 'aborted')
      this.#failure = reason
        ? fromErrorData(reason)
        : transactionAborted(this.id, 'its home no longer knew it', { retryable: true });
    this.#finish(outcome);
    const telling = this.tellListeners();
    if (telling) await telling;
    if (outcome === 'aborted') throw this.reportFailure();
  }

  #moveTo(state: State): void {
    invariant(this.#state.next.includes(state), 'a transaction changes its state only as its table allows');
    this.#state = STATES[state];
  }

  /** Moves on after an await, during which it may have been aborted. The next check then throws. */
  #advance(state: State): void {
    if (!this.ended) this.#moveTo(state);
  }

  #finish(state: 'committed' | 'aborted' | 'unknown'): void {
    this.#moveTo(state);
    this.#registry.remove(this);
  }

  #setLease(leaseMs: number): void {
    this.#leaseEnd = this.cluster.runtime.now() + leaseMs;
    this.#schedule();
  }

  #schedule(): void {
    this.#registry.schedule(this, Math.min(this.#leaseEnd, this.#commitDue));
  }
}
