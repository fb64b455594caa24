import { SpaceError, show } from '../../space/model/errors.js';
import type { Isolation } from '../../space/model/modifiers.js';
import {
  BOOLEAN,
  DURATION,
  TIMEOUT,
  checkArgument,
  checkOptions,
  choice,
} from '../../space/model/options.js';
import type { Id } from '../../space/model/values.js';
import type { ById, CallOptions } from '../calls/options.js';
import type { AnyType, EntryType } from '../entry-type.js';
import { Operations } from '../operations.js';
import { type Attempt, DEFAULT_COMMIT_TIMEOUT_MS, type TransactionStatus } from './attempt.js';
import type { BlockOptions, Participant, ServeMode } from './participants.js';
import { writeRecoveryKey } from './recovery.js';
import { SHARE_KEY_LENGTH, writeToken } from './token.js';
import type { TransactionVenue } from './transaction-venue.js';

const BLOCK_OPTIONS = { start: BOOLEAN, serve: BOOLEAN, finish: BOOLEAN };

/** A transaction. Its calls see its own work, and others see that when it commits. */
export class Transaction extends Operations {
  readonly name: string | undefined;
  readonly #venue: TransactionVenue;
  readonly #attempt: Attempt;
  readonly #role: 'owner' | 'guest';
  #data: Record<string, unknown> | undefined = undefined;

  /** @internal */
  constructor(venue: TransactionVenue, role: 'owner' | 'guest', name: string | undefined) {
    super(venue.handle);
    this.name = name;
    this.#venue = venue;
    this.#attempt = venue.attempt;
    this.#role = role;
  }

  get id(): string {
    return this.#attempt.id;
  }

  get status(): TransactionStatus {
    return this.#attempt.status;
  }

  /** `distributed` from its second partition on. */
  get kind(): 'local' | 'distributed' {
    return this.#attempt.scope.members.count > 1 ? 'distributed' : 'local';
  }

  get isolation(): Isolation {
    return this.#attempt.terms.isolation;
  }

  /** For its participants to share. It stays in this process. */
  get data(): Record<string, unknown> {
    return (this.#data ??= {});
  }

  /** Waits for the calls in flight, then commits. After `timeout` it rejects, with `OUTCOME_UNKNOWN` if it had been sent. */
  commit(options?: { readonly timeout?: number }): Promise<void> {
    try {
      checkOptions('commit', options, { timeout: TIMEOUT });
      this.#mustOwn('commit it');
      if (this.#attempt.status === 'active') this.#venue.admit(false);
    } catch (error) {
      return Promise.reject(error as Error);
    }
    const venue = this.#venue;
    const { idle } = venue;
    if (idle && this.#attempt.status === 'active') venue.stage = 'voted';
    return this.#attempt.commit(
      options?.timeout ?? DEFAULT_COMMIT_TIMEOUT_MS,
      idle ? undefined : () => venue.prelude(),
    );
  }

  /** Drops its changes and frees its locks. It does nothing to one that is already aborted. */
  async abort(): Promise<void> {
    const attempt = this.#attempt;
    if (attempt.status === 'aborted') return;
    if (attempt.ending) throw attempt.refusal();
    await attempt.abort();
  }

  /** Aborts, unless `commit` was called. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#attempt.status === 'active' && this.#role === 'owner') await this.#attempt.abort();
  }

  /** Gives the transaction `lease` more milliseconds, from now. */
  override renew(lease: number): Promise<void>;
  /** Makes an entry expire `lease` milliseconds from now, or with `Infinity`, never. */
  override renew<R extends boolean>(
    type: EntryType<unknown, R, unknown>,
    id: Id,
    lease: number,
    ...options: NoInfer<ById<R, CallOptions>>
  ): Promise<void>;
  override async renew(...args: unknown[]): Promise<void> {
    if (args.length !== 1) return super.renew(...(args as [AnyType, Id, number, CallOptions?]));
    const lease = args[0] as number;
    checkArgument('renew', 'the lease', lease, DURATION);
    this.#mustOwn('renew it');
    this.#venue.admit(false);
    this.#attempt.renew(lease);
    await this.#attempt.scope.members.extend(lease);
  }

  /** Votes against the commit, which will then abort with `ROLLBACK_ONLY`. The first reason stands. */
  setRollbackOnly(reason?: unknown): void {
    if (!this.#venue.castVeto(reason) && this.#attempt.status !== 'aborted') throw this.#attempt.refusal();
  }

  /** A secret with which another process can `space.resume` the transaction. */
  async export(): Promise<string> {
    this.#venue.admit(true);
    const { scope, terms } = this.#attempt;
    const home = await this.#venue.track(
      scope.members.share(scope.cluster.runtime.randomId(SHARE_KEY_LENGTH)),
    );
    return writeToken({ home, xid: terms.xid, shareKey: scope.members.shareKey! });
  }

  /** Enlists a participant at once. The promise is for its `startTransaction`. */
  join(participant: Participant): Promise<void> {
    try {
      this.#venue.admit(true);
      return this.#venue.track(this.#venue.enlist(this).join(participant));
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  /** The participant hears no more of the transaction. */
  leave(participant: Participant): void {
    this.#venue.admit(true);
    this.#venue.participants?.leave(participant);
  }

  /** Calls `doTransaction` on the participants that are yet to return true, or with `once`, to be served. Gives whether all have. */
  async serve(event?: unknown, options?: { readonly mode?: ServeMode }): Promise<boolean> {
    checkOptions('serve', options, { mode: choice('until-true', 'once') });
    const check = (): void => this.#venue.admit(false);
    check();
    return (await this.#venue.participants?.serve(event, options?.mode ?? 'until-true', check)) ?? true;
  }

  /** Mutes `startTransaction`, `doTransaction` or `finishTransaction`; false lets one sound again. */
  block(options: BlockOptions): void {
    checkOptions('block', options, BLOCK_OPTIONS);
    this.#venue.admit(false);
    const participants = this.#venue.enlist(this);
    participants.blocked = { ...participants.blocked, ...options };
  }

  /** What a durable participant stores with its prepared work, for `space.recover` after a crash. Up to 140 ASCII characters. */
  async recoveryKey(participant: Participant): Promise<string> {
    this.#venue.admit(false);
    const hold = this.#venue.participants?.holdOf(participant);
    if (hold === undefined)
      throw new SpaceError(
        'INVALID_ARGUMENT',
        'recoveryKey: the participant must be durable, and have joined.',
      );
    const [home, history] = await this.#attempt.scope.members.fixHome();
    return writeRecoveryKey({ home, history, xid: this.#attempt.terms.xid, hold });
  }

  /** @internal */
  override venue(): TransactionVenue {
    return this.#venue;
  }

  #mustOwn(action: string): void {
    if (this.#role === 'owner') return;
    throw new SpaceError(
      'FORBIDDEN',
      `Only the process that began transaction ${show(this.id)} can ${action}.`,
    );
  }
}
