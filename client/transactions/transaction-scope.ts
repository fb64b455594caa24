/** Sends requests inside a transaction. */
import { type SpaceError, crossPartition } from '../../space/model/errors.js';
import type { Isolation, ReadModifiers } from '../../space/model/modifiers.js';
import type { Reply } from '../../space/protocol/connection.js';
import { Access, TxFlag, isPeek, mayChange } from '../../space/protocol/data-messages.js';
import { CANCELLED } from '../../space/protocol/message.js';
import { Undo } from '../../space/protocol/transaction-messages.js';
import type { Cluster } from '../cluster.js';
import type { AnyType } from '../entry-type.js';
import type { Request, Scope } from '../scope.js';
import type { Attempt } from './attempt.js';
import { type Member, Members } from './members.js';

export class TransactionScope implements Scope {
  readonly cluster: Cluster;
  readonly isolation: Isolation;
  readonly members: Members;
  /** The type of the change that was chosen as a deadlock's victim. */
  deadlockedOn: string | undefined = undefined;
  readonly #attempt: Attempt;

  constructor(attempt: Attempt) {
    this.cluster = attempt.coordination.cluster;
    this.isolation = attempt.terms.isolation;
    this.members = new Members(attempt);
    this.#attempt = attempt;
  }

  dispatch(request: Request): void {
    const { members } = this;
    if (this.#attempt.ending) return request.reject(this.#attempt.refusal());
    if (this.#strays(request.partition) && !isPeek(request.kind, request.args))
      return request.reject(this.#crossing());
    const member = members.of(request.partition);
    const tentative = (request.flags & TxFlag.tentative) !== 0;
    if (member.confirmed || members.shareKey !== null) request.flags &= ~TxFlag.tentative;
    if ((request.flags & TxFlag.tentative) === 0) members.join(member);
    if (!tentative) members.dataPartition ??= request.partition;
    if (members.shareKey === null) return this.#send(member, request);
    // Always by way of the promise, so that requests keep their order.
    members.register(member).then(
      () => (this.#attempt.ending ? request.reject(this.#attempt.refusal()) : this.#send(member, request)),
      (error: SpaceError) => request.reject(error),
    );
  }

  checkReach(partitions: readonly number[], use: 'all' | 'any'): void {
    if (!this.#attempt.terms.local) return;
    if ((use === 'all' && partitions.length > 1) || partitions.some((partition) => this.#strays(partition)))
      throw this.#crossing();
  }

  joinAll(): void {
    for (const partition of this.cluster.all) this.members.join(this.members.of(partition));
  }

  /** Readers that all go on to write deadlock with each other. A retry that locks at once gets in line instead. */
  lockFor(type: AnyType, access: Access, modifiers: ReadModifiers | undefined): Access {
    const upgrade =
      access === Access.shared && modifiers === undefined && this.#attempt.terms.contended?.has(type.name);
    return upgrade ? Access.exclusive : access;
  }

  allOrNothing<R>(body: (scope: Scope) => Promise<R>): Promise<R> {
    return new UndoScope(this, this).run(body);
  }

  /** If a partition can't reverse its share, the transaction is aborted, and that is thrown. */
  async undo(requests: readonly Request[]): Promise<void> {
    const { members } = this;
    const { xid } = this.#attempt.terms;
    // Another of the call's requests may have ended the transaction, and that is what its caller must hear.
    if (this.#attempt.failure) throw this.#attempt.reportFailure();
    if (this.#attempt.ending) return;
    const applied = requests.filter((request) => request.applied).reverse();
    await Promise.all(
      applied.map(({ partition, callId }) =>
        members.ask(members.of(partition), Undo, [xid, members.key, callId]),
      ),
    );
  }

  /** @internal A request has been answered. */
  answered(member: Member, request: Request, result: unknown): void {
    const nothing =
      result === null || (Array.isArray(result) && result.length === 0) || isPeek(request.kind, request.args);
    if (request.flags & TxFlag.tentative && nothing) return request.resolve(result);
    if (!nothing) this.members.dataPartition ??= member.partition;
    // Two tentative takes at once can each succeed on another partition.
    if (!nothing && this.#strays(member.partition)) {
      void this.#attempt.abort(this.#attempt.aborted(this.#crossing().message));
      return request.reject(this.#attempt.reportFailure());
    }
    this.members.join(member).confirmed = request.applied = true;
    request.resolve(result);
  }

  /** @internal */
  refused(member: Member, request: Request, error: SpaceError): void {
    if (error.code === 'DEADLOCK' && mayChange(request.kind, request.args))
      this.deadlockedOn = request.type.name;
    // A watch that was called off has no say in the transaction any more.
    const moot =
      error === CANCELLED || (request.cancelled && !member.joined && isPeek(request.kind, request.args));
    request.reject(moot ? CANCELLED : this.members.failed(member, error));
  }

  #send(member: Member, request: Request): void {
    if (request.cancelled) return request.reject(CANCELLED);
    const { channel } = member;
    const short = member.confirmed && request.flags === 0 && this.members.shareKey === null;
    request.args[1] = short ? this.#attempt.terms.xid : this.members.header(member, request.flags);
    request.connection = channel.connection;
    channel.introduce(request.type);
    request.callId = channel.connection.send(
      request.kind,
      request.args,
      new Answer(this, member, request),
      request.args[2],
    );
  }

  #strays(partition: number): boolean {
    return this.#attempt.terms.local && (this.members.dataPartition ?? partition) !== partition;
  }

  #crossing(): SpaceError {
    return crossPartition(this.#attempt.id);
  }
}

class Answer implements Reply {
  constructor(
    readonly scope: TransactionScope,
    readonly member: Member,
    readonly request: Request,
  ) {}

  resolve(result: unknown): void {
    this.scope.answered(this.member, this.request, result);
  }

  reject(error: SpaceError): void {
    this.scope.refused(this.member, this.request, error);
  }
}

/** The requests of one call across partitions. If the call fails, those that succeeded are reversed. */
class UndoScope implements Scope {
  readonly cluster: Cluster;
  readonly isolation: Isolation;
  readonly #requests: Request[] = [];
  readonly #visited = new Set<number>();

  constructor(
    readonly root: TransactionScope,
    readonly parent: Scope,
  ) {
    this.cluster = root.cluster;
    this.isolation = root.isolation;
  }

  async run<R>(body: (scope: Scope) => Promise<R>): Promise<R> {
    try {
      return await body(this);
    } catch (error) {
      await this.root.undo(this.#requests);
      throw error;
    }
  }

  dispatch(request: Request): void {
    // Of nested scopes the outermost comes last here, and it knows the whole call.
    if (this.#visited.has(request.partition)) request.flags &= ~TxFlag.firstOfCall;
    else request.flags |= TxFlag.firstOfCall;
    request.flags |= TxFlag.undoable;
    this.#visited.add(request.partition);
    this.#requests.push(request);
    this.parent.dispatch(request);
  }

  checkReach(partitions: readonly number[], use: 'all' | 'any'): void {
    this.root.checkReach(partitions, use);
  }

  joinAll(): void {
    this.root.joinAll();
  }

  lockFor(type: AnyType, access: Access, modifiers: ReadModifiers | undefined): Access {
    return this.root.lockFor(type, access, modifiers);
  }

  allOrNothing<R>(body: (scope: Scope) => Promise<R>): Promise<R> {
    return new UndoScope(this.root, this).run(body);
  }
}
