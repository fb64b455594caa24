/**
 * A partition's side of one-phase and two-phase commit. Only a transaction's home decides, by committing
 * or aborting there. A prepared partition ends only on home's word, however that reaches it.
 */
import { SpaceError, show } from '../../model/errors.js';
import type { TxHeader } from '../../protocol/data-messages.js';
import {
  type ArgsOf,
  type ErrorData,
  type ResultOf,
  fromErrorData,
  toErrorData,
} from '../../protocol/message.js';
import type { Held, Home, Intervene, Lookup, Verdict } from '../../protocol/transaction-messages.js';
import type { Recorder } from '../persistence/recorder.js';
import type { Session } from '../session.js';
import { urgencyOfCommit } from './ending.js';
import type { Outcomes } from './outcomes.js';
import { type Transactions, aborted } from './transactions.js';
import type { Txn } from './txn.js';

/** Most aborts are asked for by the owner, who needs no reason. Making an error for each would be slow. */
const ON_REQUEST = new SpaceError(
  'TRANSACTION_ABORTED',
  'The transaction was aborted by its owner or its manager.',
);

export class CommitProtocol {
  history: string;
  readonly #transactions: Transactions;
  readonly #outcomes: Outcomes;
  readonly #recorder: Recorder;

  constructor(history: string, transactions: Transactions, outcomes: Outcomes, recorder: Recorder) {
    this.#recorder = recorder;
    this.history = history;
    this.#transactions = transactions;
    this.#outcomes = outcomes;
  }

  claimId(session: Session, header: TxHeader): void {
    const id = header[4] ?? header[0];
    const record = this.#outcomes.claiming(id);
    const status = this.#transactions.claiming(id)
      ? 'active'
      : record && !record.reason
        ? 'committed'
        : undefined;
    if (status) {
      const state =
        status === 'active'
          ? 'is still active; wait for it, or use another id'
          : 'has committed, so its work is done';
      throw new SpaceError('TRANSACTION_EXISTS', `A transaction with the id ${show(id)} ${state}.`, {
        status,
      });
    }
    const txn = this.#transactions.enlist(session, header);
    if (txn.id === id) this.#transactions.claim(txn);
  }

  prepare(xid: string, key: string, home: Home, ticket: number): boolean {
    const txn = this.opened(xid, key);
    if (!txn) throw this.#transactions.absence(xid);
    if (txn.state === 'prepared') return true;
    if (this.#recorder.refusal && txn.hasChanges) throw this.#recorder.refusal;
    return this.#transactions.prepare(txn, home, ticket);
  }

  commit(xid: string, key: string, history: string, prepared: number[], holds: string[]): Verdict {
    const txn = this.opened(xid, key);
    if (txn) {
      if (
        txn.home ||
        txn.key !== key ||
        (txn.sharing && (!txn.sharing.sealed || txn.sharing.veto !== null))
      ) {
        throw new SpaceError(
          'FORBIDDEN',
          `Only the owner of transaction ${show(txn.id)} can commit it, at its home.`,
        );
      }
      const { refusal } = this.#recorder;
      if (!refusal || urgencyOfCommit(txn, prepared, holds) === undefined) {
        this.#transactions.commit(txn, prepared, holds);
        return ['committed', null, prepared];
      }
      this.#transactions.abort(txn, refusal);
    }
    return this.inquire(xid, history);
  }

  abort(session: Session, xid: string, key: string, history: string, reason: ErrorData | null): Verdict {
    const txn = this.opened(xid, key);
    if (txn?.state !== 'active') {
      const verdict = this.inquire(xid, history);
      if (verdict[0] !== 'aborted') return verdict;
      if (this.#outcomes.get(xid)) this.#outcomes.heard(xid, session.key);
      else if (key === session.key) this.#outcomes.remember(xid, false);
      return verdict;
    }
    const others = [...(txn.sharing?.partitions.keys() ?? [])];
    this.#transactions.abort(
      txn,
      reason ? fromErrorData(reason) : ON_REQUEST,
      session.key === txn.key ? 'nobody' : 'owner',
    );
    return ['aborted', reason, others];
  }

  finish(xid: string, key: string, committed: boolean, reason: ErrorData | null): void {
    // Home drops its record on this answer, so it may only be given by a partition that can keep the outcome.
    if (committed && this.#recorder.refusal?.code === 'STORAGE_ERROR') throw this.#recorder.refusal;
    const txn = this.opened(xid, key);
    if (!txn) return;
    if (committed && txn.state !== 'prepared') {
      throw new SpaceError(
        'PROTOCOL_ERROR',
        `Transaction ${show(txn.id)} can't be finished before it is prepared.`,
      );
    }
    const why = committed ? undefined : reason ? fromErrorData(reason) : ON_REQUEST;
    if (why && txn.state === 'active') this.#transactions.abort(txn, why);
    else this.#transactions.finish(txn, why);
  }

  confirm(xid: string, key: string, partitions: number[]): void {
    const record = this.#outcomes.get(xid);
    if (record && (record.key === key || record.shareKey === key)) this.#outcomes.confirm(record, partitions);
  }

  /**
   * | Here                     | Answer                                                 |
   * | ------------------------ | ------------------------------------------------------ |
   * | open                     | active                                                 |
   * | a record                 | what it says                                           |
   * | nothing, the same history | aborted: a commit's record outlasts all who need it   |
   * | nothing, another history | unknown: the record may have been lost with the rest   |
   */
  inquire(xid: string, history: string): Verdict {
    if (this.#transactions.open.has(xid)) return ['active', null, []];
    const record = this.#outcomes.get(xid);
    if (record) {
      return [
        record.reason ? 'aborted' : 'committed',
        record.reason ? toErrorData(record.reason) : null,
        [...record.partitions],
      ];
    }
    if (history !== this.history) return ['unknown', null, []];
    return this.#outcomes.recall(xid) === 'committed' ? ['committed', null, []] : ['aborted', null, []];
  }

  lookup(id: string): ResultOf<typeof Lookup> {
    if (this.#transactions.claiming(id)) return ['active', true];
    const record = this.#outcomes.claiming(id);
    if (record) return [record.reason ? 'aborted' : 'committed', true];
    return [this.#transactions.open.has(id) ? 'active' : this.#outcomes.recall(id), false];
  }

  held(): ResultOf<typeof Held> {
    return [...this.#outcomes.all()].flatMap(({ xid, holds }) =>
      holds.map((hold): [string, string, string] => [xid, this.history, hold]),
    );
  }

  intervene(id: string, action: ArgsOf<typeof Intervene>[1]): boolean {
    const eligible = (txn: Txn): boolean =>
      txn.id === id && (action === 'abort' ? txn.state === 'active' : txn.stranded);
    const txn = [...this.#transactions.open.values()].find(eligible);
    if (!txn) return false;
    const reason = aborted(id, 'an operator ended it');
    if (action === 'abort') this.#transactions.abort(txn, reason);
    else if (this.#recorder.refusal) throw this.#recorder.refusal;
    else this.#transactions.finish(txn, action === 'resolve-commit' ? undefined : reason);
    return true;
  }

  /** The owner's connection has gone. What is prepared or shared waits for home's word. */
  orphan(txn: Txn): void {
    txn.session = undefined;
    if (!txn.home) this.#transactions.abort(txn, aborted(txn.id, 'its connection was lost'));
  }

  /** The open transaction, if there is one. The key must be its own. */
  opened(xid: string, key: string): Txn | undefined {
    const txn = this.#transactions.open.get(xid);
    if (!txn || txn.opensTo(key)) return txn;
    throw new SpaceError(
      'FORBIDDEN',
      `The key for transaction ${show(xid)} is wrong; a token must be passed on unaltered.`,
    );
  }
}
