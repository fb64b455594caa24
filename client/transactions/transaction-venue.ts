/** What stands between a transaction's callers and its commit: the calls in flight, the participants and the vetoes. */
import { SpaceError, messageOf, show } from '../../space/model/errors.js';
import type { Id } from '../../space/model/values.js';
import { type InContext, captureContext } from '../async-context.js';
import { CallOrder } from '../calls/call-order.js';
import type { Venue } from '../calls/runner.js';
import type { Handle } from '../handle.js';
import type { Scope } from '../scope.js';
import type { Attempt } from './attempt.js';
import { Participants } from './participants.js';
import type { Transaction } from './transaction.js';

export class TransactionVenue implements Venue {
  readonly scope: Scope;
  /** Which calls it takes: all, none that change anything, only a veto, or none. */
  stage: 'open' | 'voting' | 'closed' | 'voted' = 'open';
  /** For the transaction of a `transactional` scope: runs hooks with it as the current one. */
  insideScope: InContext | undefined = undefined;
  veto: { reason: unknown } | undefined = undefined;
  participants: Participants | undefined = undefined;
  #order: CallOrder | undefined = undefined;
  /** The async context in which its first participant joined. The last hooks run in it, whoever ends the transaction. */
  #context: InContext | undefined = undefined;
  #inFlight = 0;
  #quiet: { resolve(): void; reject(error: unknown): void } | undefined = undefined;
  #changed: [type: string, key: Id | undefined][] | undefined = undefined;
  #name: string | undefined = undefined;

  constructor(
    readonly handle: Handle,
    readonly attempt: Attempt,
  ) {
    this.scope = attempt.scope;
  }

  get order(): CallOrder {
    return (this.#order ??= new CallOrder('transaction'));
  }

  get clear(): boolean {
    return this.#order === undefined || this.#order.empty;
  }

  get busy(): boolean {
    return this.#inFlight > 0;
  }

  /** Whether the commit has nothing to wait for or ask. */
  get idle(): boolean {
    return this.#inFlight === 0 && !this.participants && !this.veto;
  }

  admit(changes: boolean): void {
    if (this.handle.closed) throw this.handle.closed;
    if (this.attempt.ending || this.stage === 'closed' || this.stage === 'voted')
      throw this.attempt.refusal();
    if (changes && this.stage === 'voting') {
      const message = `Transaction ${show(this.attempt.id)} is being voted on, and takes no more changes; make them in readyToVote.`;
      throw new SpaceError('TRANSACTION_ENDED', message);
    }
  }

  /** Gives false if it comes too late to count. The first reason stands. */
  castVeto(reason: unknown): boolean {
    if (this.attempt.ending || this.stage === 'voted') return false;
    this.veto ??= { reason };
    return true;
  }

  track<R>(call: Promise<R>): Promise<R> {
    this.#inFlight++;
    return call.then(this.#landed, this.#failed) as Promise<R>;
  }

  readonly #landed = (result: unknown): unknown => {
    if (--this.#inFlight === 0) this.#quiet?.resolve();
    return result;
  };

  readonly #failed = (error: unknown): never => {
    this.#inFlight--;
    this.#quiet?.reject(error);
    throw error;
  };

  /** Caches hear of it at the end, since they hold only what is committed. */
  changing(type: string, key: Id | undefined): void {
    (this.#changed ??= []).push([type, key]);
    this.#needEpilogue();
  }

  /** Makes it findable until it ends. */
  name(name: string, tx: Transaction): void {
    this.handle.named.set((this.#name = name), tx);
    this.#needEpilogue();
  }

  enlist(tx: Transaction): Participants {
    const { handle, attempt } = this;
    this.#needEpilogue();
    this.#context ??= captureContext();
    return (this.participants ??= new Participants({
      tx,
      randomId: () => handle.cluster.runtime.randomId(8),
      release: (hold) => attempt.release(hold),
      report: (error) => handle.report(error),
    }));
  }

  /** Waits for the calls in flight, and has the participants flush and vote. Gives the durable ones' holds. */
  prelude(): Promise<string[]> {
    return this.insideScope ? this.insideScope(() => this.#poll()) : this.#poll();
  }

  async #poll(): Promise<string[]> {
    const { participants } = this;
    const check = (): void => this.#check();
    if (!participants) this.stage = 'closed';
    await this.#landAll();
    if (participants) {
      for (let round = 1, ready = false; !ready; round++) {
        ready = await participants.round(round, check);
        await this.#landAll();
      }
      this.stage = 'voting';
      if (participants.holds().length > 0) await this.attempt.scope.members.fixHome();
      await participants.vote(check);
      this.stage = 'closed';
      await this.#landAll();
    }
    this.#check();
    this.stage = 'voted';
    return participants?.holds() ?? [];
  }

  async #landAll(): Promise<void> {
    try {
      if (this.#inFlight > 0)
        await new Promise<void>((resolve, reject) => (this.#quiet = { resolve, reject }));
    } catch (cause) {
      const retryable = cause instanceof SpaceError && cause.code === 'UNAVAILABLE';
      throw this.attempt.aborted(`a call that was in flight at its commit failed: ${messageOf(cause)}`, {
        cause,
        retryable,
      });
    }
    this.#check();
  }

  #check(): void {
    const { attempt, veto } = this;
    if (attempt.ending) throw attempt.refusal();
    if (!veto) return;
    const why = veto.reason === undefined ? '' : `: ${messageOf(veto.reason)}`;
    throw new SpaceError(
      'ROLLBACK_ONLY',
      `Transaction ${show(attempt.id)} was aborted, because it was marked rollback-only${why}.`,
      veto,
    );
  }

  #needEpilogue(): void {
    this.attempt.epilogue ??= (committed) => {
      const { handle, participants } = this;
      if (this.#name !== undefined && handle.named.get(this.#name)?.venue() === this)
        handle.named.delete(this.#name);
      if (handle.copies.size > 0) for (const [type, key] of this.#changed ?? []) handle.invalidate(type, key);
      return (
        participants && this.#context!(() => handle.outsideScope(() => participants.conclude(committed)))
      );
    };
  }
}
