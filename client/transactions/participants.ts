/** The objects in this process that take part in a transaction, and the order in which they are told of it. */
import { SpaceError, messageOf } from '../../space/model/errors.js';
import { BOOLEAN, FUNCTION, checkArgument, rule } from '../../space/model/options.js';
import type { InContext } from '../async/context.js';
import type { Transaction } from './transaction.js';

/** All hooks are optional, and may be async. */
export interface Participant {
  /**
   * It can recover from a crash: a commit's outcome is kept until it has been told, or its recovery acknowledges it.
   */
  readonly durable?: boolean;
  /**
   * A durable participant's recovery key ends with this name, so that its recovery can pick out its own keys. It has up
   * to 64 letters, digits, `_` or `-`.
   */
  readonly name?: string;
  /** This is called when it joins. If it throws, the participant has not joined. */
  startTransaction?(tx: Transaction): unknown;
  /** This is called by `tx.serve`. It returns true when the participant is done. */
  doTransaction?(tx: Transaction, event: unknown): unknown;
  /**
   * This is called at the commit, in rounds, until no participant returns false. It may write and enlist others, and
   * must return false when it has done so.
   */
  readyToVote?(tx: Transaction): unknown;
  /** If this throws, it vetoes the commit. The transaction takes no more writes by now. */
  voteForCommit?(tx: Transaction): unknown;
  commitTransaction?(tx: Transaction): unknown;
  /** After a lease, a timeout or `close`, this may be called while an earlier hook is still running. */
  abortTransaction?(tx: Transaction): unknown;
  /** This is called last, and exactly once. */
  finishTransaction?(tx: Transaction, committed: boolean): unknown;
}

export interface BlockOptions {
  readonly start?: boolean;
  readonly serve?: boolean;
  readonly finish?: boolean;
}

export type ServeMode = 'until-true' | 'once';

const MAX_ROUNDS = 100;
const HOOKS = [
  'startTransaction',
  'doTransaction',
  'readyToVote',
  'voteForCommit',
  'commitTransaction',
  'abortTransaction',
  'finishTransaction',
] as const;
const RESOURCE_NAME = rule(
  '1 to 64 letters, digits, _ or -',
  (name) => typeof name === 'string' && /^[\w-]{1,64}$/.test(name),
);

interface Enlistment {
  /** For a durable participant, the name under which the home keeps the outcome until it is released. */
  readonly hold: string | undefined;
  served: boolean;
  done: boolean;
  /** The promise for its `startTransaction`, which must have finished before any other hook is called. */
  started: Promise<void> | undefined;
}

export interface ParticipantsOptions {
  readonly tx: Transaction;
  /** Runs the hooks that follow the transaction's end, in the async context that they need. */
  readonly afterEnd: InContext;
  randomId(): string;
  release(hold: string): Promise<void>;
  report(error: unknown): void;
}

export class Participants {
  #blocked: BlockOptions = {};
  readonly #enlisted = new Map<Participant, Enlistment>();
  readonly #options: ParticipantsOptions;

  constructor(options: ParticipantsOptions) {
    this.#options = options;
  }

  block(options: BlockOptions): void {
    this.#blocked = { ...this.#blocked, ...options };
  }

  holdOf(participant: Participant): string | undefined {
    return this.#enlisted.get(participant)?.hold;
  }

  holds(): string[] {
    return [...this.#enlisted.values()].flatMap(({ hold }) => hold ?? []);
  }

  /** It is enlisted before this returns. The promise is for its `startTransaction`. */
  join(participant: Participant): Promise<void> {
    checkParticipant(participant);
    const known = this.#enlisted.get(participant);
    if (known) return known.started ?? Promise.resolve();
    const hold = participant.durable
      ? `${this.#options.randomId()}:${participant.name ?? 'participant'}`
      : undefined;
    const enlistment: Enlistment = { hold, served: false, done: false, started: undefined };
    this.#enlisted.set(participant, enlistment);
    if (this.#blocked.start) return Promise.resolve();
    const start = async (): Promise<void> => {
      try {
        await participant.startTransaction?.(this.#options.tx);
      } catch (error) {
        this.#enlisted.delete(participant);
        throw error;
      }
    };
    return (enlistment.started = start());
  }

  leave(participant: Participant): void {
    this.#enlisted.delete(participant);
  }

  /** Gives whether all the participants are done. `check` is called before each, and throws to stop the rest. */
  async serve(event: unknown, mode: ServeMode, check: () => void): Promise<boolean> {
    for (const [participant, enlistment] of this.#blocked.serve ? [] : this.#enlisted) {
      await enlistment.started;
      check();
      if (!participant.doTransaction || enlistment.done || (mode === 'once' && enlistment.served)) continue;
      enlistment.served = true;
      if ((await participant.doTransaction(this.#options.tx, event)) === true) enlistment.done = true;
    }
    return [...this.#enlisted].every(([participant, { done }]) => done || !participant.doTransaction);
  }

  /** Calls `readyToVote` on all, those that join meanwhile too, and gives whether all were ready. */
  async flushRound(number: number, check: () => void): Promise<boolean> {
    if (number > MAX_ROUNDS)
      throw new Error(`its participants were still not ready to vote after ${MAX_ROUNDS} rounds`);
    let ready = true;
    for (const [participant, enlistment] of this.#enlisted) {
      await enlistment.started;
      check();
      if ((await this.#ask(participant, 'readyToVote')) === false) ready = false;
    }
    return ready;
  }

  async vote(check: () => void): Promise<void> {
    for (const participant of this.#enlisted.keys()) {
      check();
      await this.#ask(participant, 'voteForCommit');
    }
  }

  /** Tells all the participants of the outcome. A hook that throws is reported, and stops nothing. */
  tellOutcome(committed: boolean): Promise<void> {
    return this.#options.afterEnd(() => this.#tellOutcome(committed));
  }

  async #tellOutcome(committed: boolean): Promise<void> {
    const { tx, release, report } = this.#options;
    const enlisted = [...this.#enlisted];
    for (const [participant, { hold }] of enlisted) {
      try {
        await participant[committed ? 'commitTransaction' : 'abortTransaction']?.(tx);
        if (committed && hold !== undefined) await release(hold);
      } catch (error) {
        report(error);
      }
    }
    for (const [participant] of this.#blocked.finish ? [] : enlisted) {
      try {
        await participant.finishTransaction?.(tx, committed);
      } catch (error) {
        report(error);
      }
    }
  }

  async #ask(participant: Participant, hook: 'readyToVote' | 'voteForCommit'): Promise<unknown> {
    try {
      return await participant[hook]?.(this.#options.tx);
    } catch (cause) {
      throw cause instanceof SpaceError
        ? cause
        : new Veto(`a participant's ${hook} threw: ${messageOf(cause)}`, { cause });
    }
  }
}

/** Carries a hook's own error, which becomes the `cause` of the abort. */
export class Veto extends Error {}

function checkParticipant(participant: Participant): void {
  checkArgument(
    'join',
    'the participant',
    participant,
    rule('an object', (value) => Object(value) === value),
  );
  const hooks = participant as Record<string, unknown>;
  for (const hook of HOOKS) if (hooks[hook] !== undefined) checkArgument('join', hook, hooks[hook], FUNCTION);
  if (participant.durable !== undefined) checkArgument('join', 'durable', participant.durable, BOOLEAN);
  if (participant.durable && participant.name !== undefined)
    checkArgument('join', 'name', participant.name, RESOURCE_NAME);
}
