/** What the clients did, and what they were told. It outlives them, and the checks judge it at the end. */
import { SpaceError } from '../../dist/src/api.js';

/** What faults and contention may do to a well-formed call. */
const FAIR_ERRORS = new Set([
  'UNAVAILABLE',
  'OUTCOME_UNKNOWN',
  'STORAGE_ERROR',
  'LOCK_TIMEOUT',
  'DEADLOCK',
  'TRANSACTION_ABORTED',
  'TRANSACTION_ENDED',
  'TRANSACTION_EXISTS',
  'PRECONDITION_FAILED',
  'ROLLBACK_ONLY',
]);

/** The client's own reason to abort. */
export class ChangeOfMind extends Error {}

/** One attempt at a change. Its number goes into each account that it changes, so the end state shows its fate. */
export class Operation {
  /** The sum that it adds to each account. */
  amounts = new Map();
  /** The ids of the jobs that it writes and takes. */
  writes = undefined;
  takes = undefined;
  /** Its transaction, if it has one; the id that was chosen for that; and its durable participant's key. */
  tx = undefined;
  chosenId = undefined;
  recoveryKey = undefined;
  /** What it has read that was no state of the space. */
  misread = undefined;
  /** The participant has applied the commit, so that its home may forget it. */
  released = false;
  /** When a client was first told that it had committed, and who said that it had not. */
  committedAt = undefined;
  abortedBy = undefined;

  constructor(number, kind, startedAt) {
    this.number = number;
    this.kind = kind;
    this.startedAt = startedAt;
  }

  get unknown() {
    return this.committedAt === undefined && this.abortedBy === undefined;
  }

  toString() {
    return `operation ${this.number} (${this.kind}${this.tx ? `, ${this.tx.id}` : ''})`;
  }
}

export class History {
  operations = [];
  /** `{ account, startedAt, endedAt }` for each committed value that was read. */
  reads = [];
  /** `{ id, at }` for each time that a chosen id was said to have committed. */
  claims = [];
  #world;

  constructor(world) {
    this.#world = world;
  }

  begin(kind, tx) {
    const operation = new Operation(this.operations.length, kind, this.#world.now);
    operation.tx = tx;
    this.operations.push(operation);
    this.#log(operation, 'begins');
    return operation;
  }

  committed(operation) {
    this.#log(operation, 'has committed');
    operation.committedAt ??= this.#world.now;
  }

  aborted(operation, source) {
    this.#log(operation, `has aborted, says ${source}`);
    operation.abortedBy ??= source;
  }

  /** The call that would have committed it has rejected. */
  failed(operation, error) {
    this.tolerate(error);
    const doubtful = error.code === 'OUTCOME_UNKNOWN' || error.status === 'unknown';
    this.#world.count(doubtful ? 'unknown outcomes' : 'aborts');
    if (doubtful) this.#log(operation, 'is in doubt');
    else this.aborted(operation, `${error.code}: ${error.message}`);
  }

  /** An answer of `space.outcome` or `space.recover`. For a chosen id it covers the attempts begun before `askedAt`. */
  told(operation, outcome, askedAt) {
    const { chosenId } = operation;
    if (outcome === 'committed' && chosenId) this.claimed(chosenId);
    else if (outcome === 'committed') this.committed(operation);
    if (outcome !== 'aborted') return;
    for (const attempt of chosenId ? this.attemptsAt(chosenId) : [operation])
      if (attempt.startedAt < askedAt) this.aborted(attempt, 'space.outcome');
  }

  claimed(id) {
    this.claims.push({ id, at: this.#world.now });
  }

  attemptsAt(id) {
    return this.operations.filter(({ chosenId }) => chosenId === id);
  }

  read(account, startedAt) {
    if (!account) return this.#world.fail('money is conserved', 'a read found an account gone');
    this.reads.push({ account, startedAt, endedAt: this.#world.now });
  }

  /** A snapshot has whole commits only, and none without those that were acknowledged before it began. */
  snapshot(accounts, startedAt) {
    const shown = [...new Set(accounts.flatMap(({ operations }) => operations))].map(
      (number) => this.operations[number],
    );
    for (const operation of shown) {
      const { amounts, number } = operation;
      const lacking = accounts.find(({ id, operations }) => amounts.has(id) && !operations.includes(number));
      if (lacking) this.#world.fail('a snapshot adds up', `it has ${operation}, but not in ${lacking.id}`);
    }
    const latestStart = Math.max(startedAt, ...shown.map((operation) => operation.startedAt));
    for (const account of accounts) this.read(account, latestStart);
  }

  /** Fails the run, unless a fault can fairly cause this error. */
  tolerate(error) {
    if (error instanceof ChangeOfMind) return;
    if (error.message.includes('--min-copies')) this.#world.count('changes refused for too few copies');
    if (error instanceof SpaceError && FAIR_ERRORS.has(error.code)) this.#world.count(`error: ${error.code}`);
    else this.#world.fail('calls fail only as the contract says', `${error.code}: ${error.message}`, error);
  }

  #log(operation, text) {
    if (this.#world.tracing) this.#world.log('', `${operation} ${text}`);
  }
}
