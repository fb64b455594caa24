/**
 * A branch is a transaction's share of one partition. Each is bound to the connection that carried its first request,
 * and the first to join is the home. Once a transaction is shared with guests, each branch is registered at the home
 * before it is used, since only the home knows them all.
 */
import { SpaceError, show, transactionAborted } from '../../space/model/errors.js';
import { ask, wasAccepted } from '../../space/protocol/connection.js';
import { isPeek } from '../../space/protocol/data-messages.js';
import { TxFlag, type TxHeader, type TxRef } from '../../space/protocol/data-request.js';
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
  Release,
  Seal,
  Undo,
} from '../../space/protocol/transaction-messages.js';
import type { Request } from '../calls/request.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Session } from '../cluster/session.js';
import type { Handle } from '../handle/handle.js';
import type { TransactionSettings } from './options.js';

export interface Branch {
  readonly partition: number;
  readonly session: Session;
  /** The commit must include it. Otherwise it has had only tentative requests, which gave nothing. */
  joined: boolean;
  /** The partition is known to have the transaction. Until then each request may be the first to arrive. */
  begun: boolean;
  /** This is set when its registration at the home begins, and `registered` when that is done. */
  registration: Promise<void> | undefined;
  registered: boolean;
}

/** All that the branches know of their transaction. */
export interface BranchOwner {
  readonly id: string;
  readonly handle: Handle;
  readonly settings: TransactionSettings;
  readonly leaseEnd: number;
  /** Decides what a partition's error means for the transaction, and gives the error to throw. */
  branchFailed(branch: Branch, error: SpaceError): SpaceError;
}

/** Where a guest has entered a transaction. That partition is the home, and has the transaction already. */
export interface GuestEntry {
  readonly partition: number;
  readonly session: Session;
  readonly shareKey: string;
}

const ISOLATION_FLAGS = {
  READ_COMMITTED: TxFlag.readCommitted,
  REPEATABLE_READ: 0,
  SERIALIZABLE: TxFlag.serializable,
};

const asHome = ({ partition, session }: Branch): Home => ({ partition, history: session.connection.history });

export class Branches {
  readonly #owner: BranchOwner;
  readonly #cluster: Cluster;
  readonly #xid: string;
  readonly #all: Branch[] = [];
  /** These are in order of joining, so the first is the home. */
  readonly #joined: Branch[] = [];
  #shareKey: string | null = null;
  /**
   * The first partition whose entries it has used. That is its home, unless it needed a home before it had used any.
   */
  #dataPartition: number | undefined = undefined;
  /** For a shared transaction that has been sealed: all its other partitions, those of its guests too. */
  #others: number[] | undefined = undefined;

  constructor(owner: BranchOwner, entry: GuestEntry | undefined) {
    this.#owner = owner;
    this.#cluster = owner.handle.cluster;
    this.#xid = owner.settings.xid;
    if (!entry) return;
    const home = this.#join(this.#add(entry.partition, entry.session));
    home.begun = home.registered = true;
    home.registration = Promise.resolve();
    this.#shareKey = entry.shareKey;
  }

  get count(): number {
    return this.#others ? this.#others.length + 1 : this.#joined.length;
  }

  get shared(): boolean {
    return this.#shareKey !== null;
  }

  /** Whether the transaction can be committed without a call of `seal`. */
  get sealed(): boolean {
    return !this.shared && this.#joined.every(({ begun, session }) => begun && !session.connection.closed);
  }

  /** Why one of the partitions holds its answers back, if it has said. */
  get stall(): string | undefined {
    return this.#joined.map(({ session }) => session.connection.stall).find(Boolean);
  }

  /** Whether the transaction is local, and using this partition would make it distributed. */
  crosses(partition: number): boolean {
    return this.#owner.settings.local && (this.#dataPartition ?? partition) !== partition;
  }

  /** Gives the branch for a request that is about to be sent. */
  assign(request: Request): Branch {
    const branch = this.#of(request.route.partition);
    if ((request.flags & TxFlag.tentative) === 0) this.#dataPartition ??= branch.partition;
    // A request can't be tentative on a partition that has to be in the commit anyway.
    if (branch.begun || this.shared) request.flags &= ~TxFlag.tentative;
    return request.flags & TxFlag.tentative ? branch : this.#join(branch);
  }

  /** Gives what a request says of the transaction. Once the partition is known to have it, its xid is enough. */
  refFor(branch: Branch, flags: number): TxRef {
    return branch.begun && flags === 0 && !this.shared ? this.#xid : this.#header(branch, flags);
  }

  /** Gives false if the answer has made a local transaction cross partitions, as two tentative takes at once can. */
  noteAnswer(request: Request, branch: Branch, result: unknown): boolean {
    const nothing =
      result === null || (Array.isArray(result) && result.length === 0) || isPeek(request.route);
    if (nothing && request.flags & TxFlag.tentative) return true;
    if (!nothing) this.#dataPartition ??= branch.partition;
    if (!nothing && this.crosses(branch.partition)) return false;
    this.#join(branch).begun = request.applied = true;
    return true;
  }

  /**
   * If the error shows that no call has run on the partition, the transaction has lost nothing, and goes on without it.
   */
  dropIfUnused(branch: Branch, { code }: SpaceError): boolean {
    const { connection } = branch.session;
    if (code !== 'CROSS_PARTITION' && (!connection.closed || wasAccepted(connection))) return false;
    if (this.#dataPartition === branch.partition) this.#dataPartition = undefined;
    if (code === 'CROSS_PARTITION' && branch === this.#home) return true;
    for (const list of [this.#all, this.#joined])
      if (list.includes(branch)) list.splice(list.indexOf(branch), 1);
    return true;
  }

  joinAll(): void {
    for (const partition of this.#cluster.all) this.#join(this.#of(partition));
  }

  async undo(requests: readonly Request[]): Promise<void> {
    await Promise.all(
      requests.map(({ route, callId }) =>
        this.#ask(this.#of(route.partition), Undo, { xid: this.#xid, key: this.#key, callId }),
      ),
    );
  }

  /** Begins the transaction at the partition that its chosen id hashes to. */
  async claimId(id: string): Promise<void> {
    const home = this.#join(this.#of(this.#cluster.partitionOf(id)));
    await this.#ask(home, ClaimId, { header: this.#header(home, 0) });
    home.begun = true;
  }

  /** Makes sure that there is a home, and that it has the transaction. */
  async ensureHome(): Promise<Home> {
    const cluster = this.#cluster;
    const open = cluster.all.filter((partition) => cluster.isOpen(partition));
    const home = this.#home ?? this.#join(this.#of(cluster.anyOf(open.length > 0 ? open : cluster.all)));
    if (!home.begun) await this.#enrol(home, null);
    return asHome(home);
  }

  /** Lets guests work in the transaction. The key is used only if it isn't shared already. */
  async share(newKey: string): Promise<{ home: number; shareKey: string }> {
    const { partition } = await this.ensureHome();
    const shareKey = (this.#shareKey ??= newKey);
    await Promise.all([...this.#all].map((branch) => this.register(branch)));
    return { home: partition, shareKey };
  }

  register(branch: Branch): Promise<void> {
    return (this.#join(branch).registration ??= this.#enrolAndRegister(branch).then(
      () => void (branch.registered = true),
    ));
  }

  async extend(leaseMs: number): Promise<void> {
    // A shared transaction lives as long as it does at its home.
    const branches = this.shared ? [this.#home!] : this.#all;
    const args = { xid: this.#xid, leaseMs };
    // A partition that hasn't answered yet may not have the transaction, so its answer means nothing.
    for (const { begun, session } of branches) if (!begun) session.connection.post(Extend, args);
    await Promise.all(branches.filter(({ begun }) => begun).map((branch) => this.#ask(branch, Extend, args)));
  }

  /** Gives the error that the transaction must end with, if the connection to one of its partitions has been lost. */
  lostConnection(): SpaceError | undefined {
    const lost = this.#joined.find(({ session }) => session.connection.closed);
    return (
      lost &&
      transactionAborted(this.#owner.id, `the connection to partition ${lost.partition} was lost`, {
        retryable: true,
      })
    );
  }

  /** Gets ready to commit. Afterwards every partition is known to have the transaction, and no more can join. */
  async seal(): Promise<void> {
    const lost = this.lostConnection();
    if (lost) throw lost;
    if (!this.shared) {
      await Promise.all(
        this.#joined.filter(({ begun }) => !begun).map((branch) => this.#enrol(branch, null)),
      );
      return;
    }
    await Promise.all(this.#joined.map((branch) => this.register(branch)));
    const { partitions, veto } = await this.#ask(this.#home!, Seal, { xid: this.#xid });
    this.#others = partitions;
    if (veto === null) return;
    const message = `Transaction ${show(this.#owner.id)} was vetoed by a process that resumed it: ${show(veto)}.`;
    throw new SpaceError('ROLLBACK_ONLY', message, { reason: veto });
  }

  /** It gives undefined if no partition has joined. */
  commitPlan(holds: string[]): CommitPlan | undefined {
    const home = this.#home;
    if (!home) return undefined;
    const others = this.#others ?? this.#joined.slice(1).map(({ partition }) => partition);
    return { xid: this.#xid, key: this.#ownKey, shareKey: this.#shareKey, home: asHome(home), others, holds };
  }

  /**
   * Aborts everywhere, before any commit has been sent. A partition that can't be told finds out by itself. If one had
   * already aborted the transaction for a reason that is retryable, this gives that reason.
   */
  async abort(failure: SpaceError | undefined): Promise<SpaceError | undefined> {
    const xid = this.#xid;
    const reason = failure ? toErrorData(this.#asOthersSeeIt(failure)) : null;
    let earlier: SpaceError | undefined;
    const abort = async (branch: Branch): Promise<void> => {
      const { connection } = branch.session;
      // Until it is registered, a partition knows the transaction by this handle's key alone.
      const args = {
        xid,
        key: branch.registered ? this.#key : this.#ownKey,
        history: connection.history || 'none',
        reason,
      };
      // A home that hasn't noticed the lost connection would keep a chosen id from a retry.
      if (connection.closed && branch === this.#home && this.#owner.settings.chosenId !== null)
        this.#cluster.session(branch.partition).connection.post(Abort, args);
      const report = await ask(connection, Abort, args);
      if (report.reason?.retryable) earlier ??= fromErrorData(report.reason);
      for (const partition of report.unconfirmed)
        this.#cluster
          .session(partition)
          .connection.post(Finish, { xid, key: this.#key, committed: false, reason });
    };
    await Promise.allSettled(this.#all.map(abort));
    return earlier;
  }

  /**
   * Tells the home that a durable participant has the outcome. If that fails, the participant's recovery will tell it.
   */
  async release(hold: string): Promise<void> {
    await this.#cluster.ask(this.#home!.partition, Release, { xid: this.#xid, hold }).catch(() => {});
  }

  get #home(): Branch | undefined {
    return this.#joined[0];
  }

  get #ownKey(): string {
    return this.#owner.handle.options.key;
  }

  /** The key that proves the right to end the transaction on any of its partitions. */
  get #key(): string {
    return this.#shareKey ?? this.#ownKey;
  }

  #of(partition: number): Branch {
    for (const branch of this.#all) if (branch.partition === partition) return branch;
    return this.#add(partition, this.#cluster.session(partition));
  }

  #add(partition: number, session: Session): Branch {
    const branch = {
      partition,
      session,
      joined: false,
      begun: false,
      registration: undefined,
      registered: false,
    };
    this.#all.push(branch);
    return branch;
  }

  #join(branch: Branch): Branch {
    if (!branch.joined) this.#joined.push(branch);
    branch.joined = true;
    return branch;
  }

  #header(branch: Branch, requestFlags: number): TxHeader {
    const { settings, leaseEnd } = this.#owner;
    const { xid, age, chosenId } = settings;
    const flags =
      requestFlags |
      (branch.begun ? 0 : TxFlag.first) |
      ISOLATION_FLAGS[settings.isolation] |
      (settings.local ? TxFlag.local : 0) |
      (settings.role === 'singleCall' ? TxFlag.singleCall : 0) |
      (this.#joined.some((other) => other !== branch && other.begun) ? TxFlag.distributed : 0);
    const leaseMs = Math.max(1, Math.ceil(leaseEnd - this.#cluster.runtime.now()));
    return { xid, flags, age, leaseMs, chosenId, shareKey: this.#shareKey };
  }

  #ask<A, R>(branch: Branch, kind: Message<A, R>, args: NoInfer<A>): Promise<R> {
    return ask(branch.session.connection, kind, args).catch((error: SpaceError) =>
      Promise.reject(this.#owner.branchFailed(branch, error)),
    );
  }

  async #enrol(branch: Branch, home: Home | null): Promise<string> {
    const enrolment = await this.#ask(branch, Enrol, { header: this.#header(branch, 0), home });
    branch.begun = true;
    return enrolment;
  }

  /**
   * Enrolling begins the branch on its partition, which gives it a unique id. Registering tells the home that id. If
   * the home already has another id for the partition, the partition has lost the first branch, and the transaction
   * aborts.
   */
  async #enrolAndRegister(branch: Branch): Promise<void> {
    const home = this.#home!;
    if (branch === home) return void (await this.#enrol(home, null));
    await this.register(home);
    const enrolment = await this.#enrol(branch, asHome(home));
    await this.#ask(home, Register, {
      xid: this.#xid,
      shareKey: this.#shareKey!,
      partition: branch.partition,
      enrolment,
    }).catch((error: SpaceError) =>
      Promise.reject(error.code === 'CROSS_PARTITION' ? this.#owner.branchFailed(branch, error) : error),
    );
  }

  /** The owner would take a guest's `CLOSED` for its own, and a worker's attempt would then not be counted. */
  #asOthersSeeIt(failure: SpaceError): SpaceError {
    if (this.#owner.settings.role !== 'guest' || failure.code !== 'CLOSED') return failure;
    return transactionAborted(
      this.#owner.id,
      'a process that resumed it closed its space before it had finished its part',
    );
  }
}
