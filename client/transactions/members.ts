/**
 * The partitions of one attempt. Each is bound to the connection that first carried a request to it, and
 * the first to join is the home. After an export every partition is registered at home before it is used.
 */
import { SpaceError, show } from '../../space/model/errors.js';
import { ConnectionError, ask } from '../../space/protocol/connection.js';
import { TxFlag, type TxHeader } from '../../space/protocol/data-messages.js';
import { type Message, fromErrorData, toErrorData } from '../../space/protocol/message.js';
import {
  Abort,
  ClaimId,
  type CommitPlan,
  Enrol,
  Extend,
  Finish,
  type Home,
  Register,
  Seal,
} from '../../space/protocol/transaction-messages.js';
import type { Channel } from '../channel.js';
import type { Attempt } from './attempt.js';

export class Member {
  /** The commit must include it. Otherwise it has had only tentative requests, which gave nothing. */
  joined = false;
  /** It is known to have the transaction. Until then each request may be the first to arrive. */
  confirmed = false;
  /** For a shared transaction: set once its registration has begun, and true once that is done. */
  registration: Promise<void> | undefined = undefined;
  registered = false;

  constructor(
    readonly partition: number,
    readonly channel: Channel,
  ) {}
}

const ISOLATION_FLAGS = {
  READ_COMMITTED: TxFlag.readCommitted,
  REPEATABLE_READ: 0,
  SERIALIZABLE: TxFlag.serializable,
};

export class Members {
  /** In order of joining. */
  readonly joined: Member[] = [];
  shareKey: string | null = null;
  /** The first partition whose entries it has used. That is its home, unless it needed a home before it had used any. */
  dataPartition: number | undefined = undefined;
  /** The partitions that others have brought in, known once the transaction is sealed. */
  #sealed: number[] | undefined = undefined;
  /** This process has resumed the transaction, and isn't its owner. */
  #guest = false;
  readonly #all: Member[] = [];
  readonly #attempt: Attempt;

  constructor(attempt: Attempt) {
    this.#attempt = attempt;
  }

  get home(): Member | undefined {
    return this.joined[0];
  }

  get count(): number {
    return this.#sealed ? this.#sealed.length + 1 : this.joined.length;
  }

  /** What proves the right to end it on any of its partitions. */
  get key(): string {
    return this.shareKey ?? this.#attempt.coordination.key;
  }

  /** Whether it can be committed without asking its partitions anything first. */
  get ready(): boolean {
    return (
      this.shareKey === null &&
      this.joined.every(({ confirmed, channel }) => confirmed && !channel.connection.closed)
    );
  }

  of(partition: number): Member {
    for (const member of this.#all) if (member.partition === partition) return member;
    const member = new Member(partition, this.#attempt.coordination.cluster.channel(partition));
    this.#all.push(member);
    return member;
  }

  join(member: Member): Member {
    if (!member.joined) this.joined.push(member);
    member.joined = true;
    return member;
  }

  header(member: Member, flags: number): TxHeader {
    const { terms, leaseEnd, coordination } = this.#attempt;
    const all =
      flags |
      (member.confirmed ? 0 : TxFlag.first) |
      ISOLATION_FLAGS[terms.isolation] |
      (terms.local ? TxFlag.local : 0) |
      (terms.singleCall ? TxFlag.singleCall : 0) |
      (this.joined.some((other) => other !== member && other.confirmed) ? TxFlag.distributed : 0);
    const leaseMs = Math.max(1, Math.ceil(leaseEnd - coordination.cluster.runtime.now()));
    return [terms.xid, all, terms.age, leaseMs, terms.chosenId, this.shareKey];
  }

  /** What a partition's error means for the transaction. Aborts it if it can't go on, and gives the caller's error. */
  failed(member: Member, error: SpaceError): SpaceError {
    const attempt = this.#attempt;
    const { connection } = member.channel;
    if (attempt.ending) return attempt.reportFailure();
    if (error.code === 'CROSS_PARTITION' || (connection.closed && connection.history === '')) {
      // No call has run there, so the transaction has lost nothing.
      if (this.dataPartition === member.partition) this.dataPartition = undefined;
      if (error.code === 'CROSS_PARTITION' && member === this.home) return error;
      for (const list of [this.#all, this.joined])
        if (list.includes(member)) list.splice(list.indexOf(member), 1);
      return error;
    }
    if (error instanceof ConnectionError)
      void attempt.abort(attempt.aborted(error.message, { retryable: true, cause: error }));
    else if (error.code === 'DEADLOCK' || error.code === 'TRANSACTION_ABORTED') void attempt.abort(error);
    else return error;
    return attempt.reportFailure();
  }

  ask<A extends unknown[], R>(member: Member, kind: Message<A, R>, args: NoInfer<A>): Promise<R> {
    return ask(member.channel.connection, kind, args).catch((error: SpaceError) =>
      Promise.reject(this.failed(member, error)),
    );
  }

  /** Begins the transaction at the partition that its chosen id hashes to. */
  async claimId(id: string): Promise<void> {
    const home = this.join(this.of(this.#attempt.coordination.cluster.partitionOf(id)));
    await this.ask(home, ClaimId, [this.header(home, 0)]);
    home.confirmed = true;
  }

  /** Makes sure that there is a home, which has the transaction. */
  async fixHome(): Promise<Home> {
    const { cluster } = this.#attempt.coordination;
    const open = cluster.all.filter((partition) => cluster.isOpen(partition));
    const home = this.home ?? this.join(this.of(cluster.anyOf(open.length > 0 ? open : cluster.all)));
    if (!home.confirmed) await this.#enrol(home, null);
    return [home.partition, home.channel.connection.history];
  }

  /** Lets others work in the transaction. Gives the home's partition. */
  async share(shareKey: string): Promise<number> {
    const [partition] = await this.fixHome();
    this.shareKey ??= shareKey;
    await Promise.all([...this.#all].map((member) => this.register(member)));
    return partition;
  }

  /** For a process that resumes the transaction: its home has it already. */
  adopt(partition: number, channel: Channel, shareKey: string): void {
    const home = new Member(partition, channel);
    this.#all.push(home);
    this.shareKey = shareKey;
    this.#guest = true;
    this.join(home).confirmed = home.registered = true;
    home.registration = Promise.resolve();
  }

  /** Home compares the enrolment with any that it has for the partition, and so notices one that has forgotten. */
  register(member: Member): Promise<void> {
    const home = this.home!;
    const enrolAndTell = async (): Promise<void> => {
      if (member === home) return void (await this.#enrol(home, null));
      await this.register(home);
      const enrolment = await this.#enrol(member, [home.partition, home.channel.connection.history]);
      await this.ask(home, Register, [
        this.#attempt.terms.xid,
        this.shareKey!,
        member.partition,
        enrolment,
      ]).catch((error: SpaceError) =>
        Promise.reject(error.code === 'CROSS_PARTITION' ? this.failed(member, error) : error),
      );
    };
    return (this.join(member).registration ??= enrolAndTell().then(() => void (member.registered = true)));
  }

  async extend(leaseMs: number): Promise<void> {
    // A shared transaction lives as long as it does at home. A partition that isn't confirmed may not have it.
    const members = this.shareKey === null ? this.#all : [this.home!];
    const args: [string, number] = [this.#attempt.terms.xid, leaseMs];
    for (const member of members) if (!member.confirmed) member.channel.connection.post(Extend, args);
    await Promise.all(
      members.filter(({ confirmed }) => confirmed).map((member) => this.ask(member, Extend, args)),
    );
  }

  /** The error that it must end with, if the connection to one of its partitions has been lost. */
  lostConnection(): SpaceError | undefined {
    const lost = this.joined.find(({ channel }) => channel.connection.closed);
    if (!lost) return undefined;
    return this.#attempt.aborted(`the connection to partition ${lost.partition} was lost`, {
      retryable: true,
    });
  }

  /** Gets ready to commit: every partition is known to have the transaction, and no more can come. */
  async close(): Promise<void> {
    const attempt = this.#attempt;
    const lost = this.lostConnection();
    if (lost) throw lost;
    if (this.shareKey === null) {
      return void (await Promise.all(
        this.joined.filter(({ confirmed }) => !confirmed).map((member) => this.#enrol(member, null)),
      ));
    }
    await Promise.all(this.joined.map((member) => this.register(member)));
    const [partitions, veto] = await this.ask(this.home!, Seal, [attempt.terms.xid]);
    this.#sealed = partitions;
    if (veto === null) return;
    throw new SpaceError(
      'ROLLBACK_ONLY',
      `Transaction ${show(attempt.id)} was vetoed by a process that resumed it: ${show(veto)}.`,
      { reason: veto },
    );
  }

  /** Undefined if no partition has joined, so that there is nothing to commit. */
  plan(holds: string[]): CommitPlan | undefined {
    const { home } = this;
    if (!home) return undefined;
    const { terms, coordination } = this.#attempt;
    const others = this.#sealed ?? this.joined.slice(1).map(({ partition }) => partition);
    return [
      terms.xid,
      coordination.key,
      this.shareKey,
      [home.partition, home.channel.connection.history],
      others,
      holds,
    ];
  }

  /** Aborts everywhere, before any commit has been sent. A partition that can't be told finds out by itself. */
  async release(failure: SpaceError | undefined): Promise<void> {
    const { terms, coordination } = this.#attempt;
    const { cluster } = coordination;
    const reason = failure ? toErrorData(this.#asOthersSeeIt(failure)) : null;
    const abort = async (member: Member): Promise<void> => {
      const { connection } = member.channel;
      // Until it is registered, a partition knows the transaction by this handle's key alone.
      const key = member.registered ? this.key : coordination.key;
      const args: [string, string, string, typeof reason] = [
        terms.xid,
        key,
        connection.history || 'none',
        reason,
      ];
      // A home that hasn't noticed the loss would keep a chosen id from a retry.
      if (connection.closed && member === this.home && terms.chosenId !== null)
        cluster.channel(member.partition).connection.post(Abort, args);
      const [, earlier, others] = await ask(connection, Abort, args);
      // Only a guest may have been told of a deadlock or a lost partition, but it is the owner that can retry.
      const cause = earlier && fromErrorData(earlier);
      if (cause?.retryable) this.#attempt.failure ??= cause;
      for (const partition of others)
        cluster.channel(partition).connection.post(Finish, [terms.xid, this.key, false, reason]);
    };
    await Promise.allSettled(this.#all.map(abort));
  }

  /** The owner would take a guest's `CLOSED` for its own, and a worker's attempt would not be counted. */
  #asOthersSeeIt(failure: SpaceError): SpaceError {
    if (!this.#guest || failure.code !== 'CLOSED') return failure;
    return this.#attempt.aborted(
      'a process that resumed it closed its space before it had finished its part',
    );
  }

  async #enrol(member: Member, home: Home | null): Promise<string> {
    const enrolment = await this.ask(member, Enrol, [this.header(member, 0), home]);
    member.confirmed = true;
    return enrolment;
  }
}
