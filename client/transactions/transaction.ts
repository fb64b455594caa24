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
import type { CallOptions } from '../calls/call.js';
import { Operations } from '../operations/operations.js';
import type { ById } from '../operations/options.js';
import type { AnyType, EntryType } from '../types/entry-type.js';
import type { BlockOptions, Participant, ServeMode } from './participants.js';
import type { TransactionStatus } from './states.js';
import type { TransactionScope } from './transaction-scope.js';

const COMMIT_OPTIONS = { timeout: TIMEOUT };
const BLOCK_OPTIONS = { start: BOOLEAN, serve: BOOLEAN, finish: BOOLEAN };

/** A transaction. Its calls see its own work, and others see that when it commits. */
export class Transaction extends Operations {
  readonly name: string | undefined;
  // This class only checks arguments. The scope owns all the state.
  readonly #scope: TransactionScope;
  #data: Record<string, unknown> | undefined = undefined;

  /** @internal */
  constructor(scope: TransactionScope) {
    super();
    this.name = scope.settings.name;
    this.#scope = scope;
  }

  get id(): string {
    return this.#scope.id;
  }

  get status(): TransactionStatus {
    return this.#scope.status;
  }

  /** `distributed` from its second partition on. */
  get kind(): 'local' | 'distributed' {
    return this.#scope.partitionCount > 1 ? 'distributed' : 'local';
  }

  get isolation(): Isolation {
    return this.#scope.isolation;
  }

  /** For its participants to share. It stays in this process. */
  get data(): Record<string, unknown> {
    return (this.#data ??= {});
  }

  /**
   * Waits for the calls in flight, then commits. After `timeout` it rejects, with `OUTCOME_UNKNOWN` if it had been
   * sent.
   */
  commit(options?: { readonly timeout?: number }): Promise<void> {
    try {
      checkOptions('commit', options, COMMIT_OPTIONS);
      this.#mustOwn('commit it');
      if (this.status === 'active') this.#scope.checkOpen('reads');
    } catch (error) {
      return Promise.reject(error as Error);
    }
    return this.#scope.commit(options?.timeout);
  }

  /** Drops its changes and frees its locks. It does nothing to one that is already aborted. */
  async abort(): Promise<void> {
    if (this.status === 'aborted') return;
    if (this.#scope.ended) throw this.#scope.refusal();
    await this.#scope.abort();
  }

  /** Aborts, unless `commit` was called. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.status === 'active' && this.#scope.settings.role === 'owner') await this.#scope.abort();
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
    await this.#scope.renew(lease);
  }

  /** Votes against the commit, which will then abort with `ROLLBACK_ONLY`. The first reason stands. */
  setRollbackOnly(reason?: unknown): void {
    if (!this.#scope.setRollbackOnly(reason) && this.status !== 'aborted') throw this.#scope.refusal();
  }

  /** A secret with which another process can `space.resume` the transaction. */
  async export(): Promise<string> {
    return await this.#scope.export();
  }

  /** Enlists a participant at once. The promise is for its `startTransaction`. */
  join(participant: Participant): Promise<void> {
    try {
      this.#scope.checkOpen('changes');
      return this.#scope.track(this.#scope.ensureParticipants(this).join(participant));
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  /** The participant hears no more of the transaction. */
  leave(participant: Participant): void {
    this.#scope.checkOpen('changes');
    this.#scope.participants?.leave(participant);
  }

  /**
   * Calls `doTransaction` on the participants that are yet to return true, or with `once`, to be served. Gives whether
   * all have.
   */
  async serve(event?: unknown, options?: { readonly mode?: ServeMode }): Promise<boolean> {
    checkOptions('serve', options, { mode: choice('until-true', 'once') });
    const check = (): void => this.#scope.checkOpen('reads');
    check();
    return (await this.#scope.participants?.serve(event, options?.mode ?? 'until-true', check)) ?? true;
  }

  /** Mutes `startTransaction`, `doTransaction` or `finishTransaction`; false lets one sound again. */
  block(options: BlockOptions): void {
    checkOptions('block', options, BLOCK_OPTIONS);
    this.#scope.checkOpen('reads');
    this.#scope.ensureParticipants(this).block(options);
  }

  /**
   * What a durable participant stores with its prepared work, for `space.recover` after a crash. Up to 140 ASCII
   * characters.
   */
  async recoveryKey(participant: Participant): Promise<string> {
    return await this.#scope.recoveryKey(participant);
  }

  /** @internal */
  override scope(): TransactionScope {
    return this.#scope;
  }

  #mustOwn(action: string): void {
    if (this.#scope.settings.role === 'owner') return;
    throw new SpaceError(
      'FORBIDDEN',
      `Only the process that began transaction ${show(this.id)} can ${action}.`,
    );
  }
}
