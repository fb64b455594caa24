/** The objects in this process that take part in a transaction, and the order in which they are told of it. */
import { SpaceError, messageOf } from '../../space/model/errors.js';
import { BOOLEAN, FUNCTION, checkArgument, rule } from '../../space/model/options.js';
import type { Transaction } from './transaction.js';

/** All hooks are optional, and may be async. */
export interface Participant {
  /** It can recover from a crash: a commit's outcome is kept until it has been told, or its recovery acknowledges it. */
  readonly durable?: boolean;
  /** Ends a durable participant's recovery key, so that its recovery can tell its own. Up to 64 letters, digits, `_` or `-`. */
  readonly name?: string;
  /** On joining. If it throws, the participant has not joined. */
  startTransaction?(tx: Transaction): unknown;
  /** On `tx.serve`. Returns true when it is done. */
  doTransaction?(tx: Transaction, event: unknown): unknown;
  /** In rounds, until none returns false. It may write, and enlist others; return false after doing so. */
  readyToVote?(tx: Transaction): unknown;
  /** A throw vetoes the commit. Writes are refused. */
  voteForCommit?(tx: Transaction): unknown;
  commitTransaction?(tx: Transaction): unknown;
  /** A lease, a timeout or `close` can bring this while an earlier hook is still running. */
  abortTransaction?(tx: Transaction): unknown;
  /** Last, and exactly once. */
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

interface Seat {
  /** What keeps the outcome at home for a durable participant. */
  readonly hold: string | undefined;
  served: boolean;
  done: boolean;
  /** Its `startTransaction`, which comes before it is served or asked. */
  started: Promise<void> | undefined;
}

export interface ParticipantsOptions {
  readonly tx: Transaction;
  randomId(): string;
  release(hold: string): Promise<void>;
  report(error: unknown): void;
}

export class Participants {
  blocked: BlockOptions = {};
  readonly #seats = new Map<Participant, Seat>();
  readonly #options: ParticipantsOptions;

  constructor(options: ParticipantsOptions) {
    this.#options = options;
  }

  holdOf(participant: Participant): string | undefined {
    return this.#seats.get(participant)?.hold;
  }

  holds(): string[] {
    return [...this.#seats.values()].flatMap(({ hold }) => hold ?? []);
  }

  /** It is enlisted before this returns. The promise is for its `startTransaction`. */
  join(participant: Participant): Promise<void> {
    checkParticipant(participant);
    const taken = this.#seats.get(participant);
    if (taken) return taken.started ?? Promise.resolve();
    const hold = participant.durable
      ? `${this.#options.randomId()}:${participant.name ?? 'participant'}`
      : undefined;
    const seat: Seat = { hold, served: false, done: false, started: undefined };
    this.#seats.set(participant, seat);
    if (this.blocked.start) return Promise.resolve();
    const start = async (): Promise<void> => {
      try {
        await participant.startTransaction?.(this.#options.tx);
      } catch (error) {
        this.#seats.delete(participant);
        throw error;
      }
    };
    return (seat.started = start());
  }

  leave(participant: Participant): void {
    this.#seats.delete(participant);
  }

  /** `check` throws to stop it. */
  async serve(event: unknown, mode: ServeMode, check: () => void): Promise<boolean> {
    for (const [participant, seat] of this.blocked.serve ? [] : this.#seats) {
      await seat.started;
      check();
      if (!participant.doTransaction || seat.done || (mode === 'once' && seat.served)) continue;
      seat.served = true;
      if ((await participant.doTransaction(this.#options.tx, event)) === true) seat.done = true;
    }
    return [...this.#seats].every(([participant, { done }]) => done || !participant.doTransaction);
  }

  /** One round, which takes in those that join during it. Gives whether all were ready. `check` throws to stop it. */
  async round(number: number, check: () => void): Promise<boolean> {
    if (number > MAX_ROUNDS)
      throw new Error(`its participants were still not ready to vote after ${MAX_ROUNDS} rounds`);
    let ready = true;
    for (const [participant, seat] of this.#seats) {
      await seat.started;
      check();
      if ((await this.#ask(participant, 'readyToVote')) === false) ready = false;
    }
    return ready;
  }

  async vote(check: () => void): Promise<void> {
    for (const participant of this.#seats.keys()) {
      check();
      await this.#ask(participant, 'voteForCommit');
    }
  }

  /** Tells all of the outcome. A hook that throws is reported, and stops nothing. */
  async conclude(committed: boolean): Promise<void> {
    const { tx, release, report } = this.#options;
    const seats = [...this.#seats];
    for (const [participant, { hold }] of seats) {
      try {
        await participant[committed ? 'commitTransaction' : 'abortTransaction']?.(tx);
        if (committed && hold !== undefined) await release(hold);
      } catch (error) {
        report(error);
      }
    }
    for (const [participant] of this.blocked.finish ? [] : seats) {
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
