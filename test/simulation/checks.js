/** Judges a history against the state that the space ended in. Each function throws a `Violation`, or returns. */
import { OPENING_BALANCE, totalOf } from './bank.js';
import { ensure } from './world.js';

/** What can be judged when the data is gone: each read must have seen all that was acknowledged before it began. */
export function checkReadsAlone({ reads, operations }) {
  for (const { account, startedAt } of reads) {
    const missed = operations.find(
      ({ amounts, committedAt, number }) =>
        committedAt < startedAt && amounts.has(account.id) && !account.operations.includes(number),
    );
    ensure(
      !missed,
      'no read is stale',
      () => `a read of ${account.id} begun at ${startedAt} missed ${missed}`,
    );
  }
}

export class Checks {
  #history;
  #accounts;
  #jobs;
  #mayBeLost;

  /** `mayBeLost(operation, knownAt)` says whether the space was allowed to lose a commit that was known by then. */
  constructor(history, { accounts, jobs }, mayBeLost) {
    this.#history = history;
    this.#accounts = new Map(accounts.map((account) => [account.id, account]));
    this.#jobs = new Set(jobs.map(({ id }) => id));
    this.#mayBeLost = mayBeLost;
  }

  all() {
    this.#money();
    for (const operation of this.#history.operations) if (operation.amounts.size > 0) this.#fate(operation);
    for (const read of this.#history.reads) this.#read(read);
    this.#chosenIds();
    this.#takes();
  }

  /** For an operation that changes accounts. */
  applied({ amounts, number }) {
    return [...amounts.keys()].some((id) => this.#accounts.get(id).operations.includes(number));
  }

  #money() {
    const accounts = [...this.#accounts.values()];
    const total = totalOf(accounts);
    ensure(total === OPENING_BALANCE * accounts.length, 'money is conserved', () => JSON.stringify(accounts));
    for (const { id, balance, operations } of accounts) {
      const sum = operations.reduce(
        (sum, number) => sum + this.#history.operations[number].amounts.get(id),
        0,
      );
      ensure(
        balance === OPENING_BALANCE + sum && balance >= 0 && new Set(operations).size === operations.length,
        'a balance is the sum of its operations, each once',
        () => `${id} has ${balance} after ${operations}`,
      );
    }
  }

  #fate(operation) {
    const { number, amounts, committedAt, abortedBy, misread } = operation;
    ensure(
      !misread || (committedAt === undefined && !this.applied(operation)),
      'a transaction is all or nothing',
      () => `${operation} committed after it read that ${misread}`,
    );
    if (!this.applied(operation)) {
      const fair = committedAt === undefined || this.#mayBeLost(operation, committedAt);
      return ensure(fair, 'acknowledged commits survive', () => `${operation} is gone`);
    }
    const missing = [...amounts.keys()].filter((id) => !this.#accounts.get(id).operations.includes(number));
    ensure(
      missing.length === 0,
      'a transaction is all or nothing',
      () => `${operation} is missing from ${missing}`,
    );
    ensure(
      abortedBy === undefined,
      'an abort leaves nothing',
      () => `${operation} is there, despite ${abortedBy}`,
    );
  }

  #read({ account: { id, operations: seen }, startedAt, endedAt }) {
    const { operations } = this.#history;
    const final = this.#accounts.get(id).operations;
    const excused = (operation) =>
      !this.applied(operation) &&
      this.#mayBeLost(operation, Math.min(endedAt, operation.committedAt ?? Infinity));
    const kept = seen.filter((number) => !excused(operations[number]));
    ensure(
      kept.every((number, at) => final[at] === number),
      'nothing that was read is lost',
      () => `at ${endedAt}, ${id} had ${seen}; it ends with ${final}`,
    );
    const missed = final.slice(kept.length).find((number) => operations[number].committedAt < startedAt);
    ensure(
      missed === undefined,
      'no read is stale',
      () => `a read of ${id} begun at ${startedAt} missed ${operations[missed]}`,
    );
  }

  #chosenIds() {
    const history = this.#history;
    for (const id of new Set(history.operations.flatMap(({ chosenId }) => chosenId ?? []))) {
      const applied = history.attemptsAt(id).filter((attempt) => this.applied(attempt));
      ensure(applied.length <= 1, 'a chosen id commits once', () => applied.join(' and '));
    }
    for (const { id, at } of history.claims) {
      const stands = history
        .attemptsAt(id)
        .some((attempt) => this.applied(attempt) || this.#mayBeLost(attempt, at));
      ensure(stands, 'acknowledged commits survive', () => `${id} was said to have committed, and is gone`);
    }
  }

  /** A plain write or take leaves no mark in an account, so it is judged by what became of its job. */
  #takes() {
    const { operations } = this.#history;
    const certain = (operation) =>
      operation.amounts.size > 0
        ? this.applied(operation)
        : operation.committedAt !== undefined && !this.#mayBeLost(operation, operation.committedAt);
    const possible = (operation) =>
      operation.amounts.size > 0
        ? this.applied(operation)
        : operation.kind === 'take' && !operation.abortedBy;
    for (const write of operations.filter(({ writes }) => writes)) {
      const id = write.writes;
      const takers = operations.filter(({ takes }) => takes === id);
      const places = [...takers.filter(certain), ...(this.#jobs.has(id) ? ['the space'] : [])];
      ensure(places.length <= 1, 'no entry is taken twice', () => `${id} is with ${places.join(' and ')}`);
      ensure(
        places.length === 0 || !write.abortedBy,
        'an abort leaves nothing',
        () => `${id} was written, despite ${write.abortedBy}`,
      );
      ensure(
        !certain(write) || this.#jobs.has(id) || takers.some(possible),
        'acknowledged commits survive',
        () => `${id} is gone, and nobody took it`,
      );
    }
  }
}
