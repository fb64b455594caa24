/**
 * A partition's side of one-phase and two-phase commit. Only a transaction's home decides, by committing
 * or aborting there. A prepared partition ends only on the home's word, however that reaches it.
 */
import { SpaceError, show, transactionAborted } from '../../model/errors.js';
import type { TxHeader } from '../../protocol/data-request.js';
import { type ArgsOf, type ResultOf, fromErrorData, toErrorData } from '../../protocol/message.js';
import type {
  Abort,
  Commit,
  Confirm,
  Finish,
  Held,
  Intervene,
  Lookup,
  OutcomeReport,
  Prepare,
} from '../../protocol/transaction-messages.js';
import type { Recorder } from '../records/recorder.js';
import type { Steps } from '../slicing/slicer.js';
import type { Session } from '../state/session.js';
import type { Txn } from '../state/txn.js';
import type { Outcomes } from './outcomes.js';
import type { Transactions } from './transactions.js';
import { urgencyOfCommit } from './txn-outcome.js';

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
    const id = header.chosenId ?? header.xid;
    const kept = this.#outcomes.claiming(id);
    const status = this.#transactions.claiming(id)
      ? 'active'
      : kept && !kept.reason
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

  *prepare({ xid, key, home }: ArgsOf<typeof Prepare>): Steps<boolean> {
    const transactions = this.#transactions;
    const txn = this.opened(xid, key);
    if (!txn) throw transactions.notOpen(xid);
    if (txn.state === 'prepared') return true;
    if (this.#recorder.refusal && txn.hasChanges) throw this.#recorder.refusal;
    if (!transactions.endings.isReady(txn, 'prepare')) yield* transactions.getReady(txn, 'prepare');
    if (txn.ended) throw transactions.notOpen(xid);
    if (txn.state !== 'active') return true;
    const { refusal } = this.#recorder;
    if (!refusal || !txn.hasChanges) return transactions.prepare(txn, home);
    transactions.abort(txn, refusal);
    throw refusal;
  }

  *commit({ xid, key, history, prepared, holds }: ArgsOf<typeof Commit>): Steps<OutcomeReport> {
    const transactions = this.#transactions;
    const txn = this.opened(xid, key);
    if (txn) checkCommittable(txn, key);
    if (txn && !transactions.endings.isReady(txn, 'commit')) yield* transactions.getReady(txn, 'commit');
    if (txn && !txn.ended) {
      checkCommittable(txn, key);
      const { refusal } = this.#recorder;
      if (!refusal || urgencyOfCommit(txn, prepared, holds) === undefined) {
        transactions.commit(txn, prepared, holds);
        return { outcome: 'committed', reason: null, unconfirmed: prepared };
      }
      transactions.abort(txn, refusal);
    }
    return this.inquire(xid, history);
  }

  abort(session: Session, { xid, key, history, reason }: ArgsOf<typeof Abort>): OutcomeReport {
    const txn = this.opened(xid, key);
    if (txn?.state !== 'active') {
      const report = this.inquire(xid, history);
      if (report.outcome !== 'aborted') return report;
      if (this.#outcomes.get(xid)) this.#outcomes.heard(xid, session.key);
      else if (key === session.key) this.#outcomes.remember(xid, 'aborted');
      return report;
    }
    const others = [...(txn.sharing?.partitions.keys() ?? [])];
    this.#transactions.abort(
      txn,
      reason ? fromErrorData(reason) : ON_REQUEST,
      session.key === txn.key ? 'nobody' : 'owner',
    );
    return { outcome: 'aborted', reason, unconfirmed: others };
  }

  *finish({ xid, key, committed, reason }: ArgsOf<typeof Finish>): Steps {
    // The home drops its record on this answer, so it may only be given by a partition that can keep the outcome.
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
    else if (why) this.#transactions.finish(txn, why);
    else yield* this.#transactions.finishCommitted(txn);
  }

  confirm({ xid, key, partitions }: ArgsOf<typeof Confirm>): void {
    const kept = this.#outcomes.get(xid);
    if (kept && (kept.key === key || kept.shareKey === key)) this.#outcomes.confirm(kept, partitions);
  }

  /**
   * A commit is remembered for as long as anyone may need it, so a transaction that is unknown here has aborted. That
   * holds only for the history that it ran on, since with another history the outcome may have been lost with the rest.
   */
  inquire(xid: string, history: string): OutcomeReport {
    if (this.#transactions.open.has(xid)) return { outcome: 'active', reason: null, unconfirmed: [] };
    const kept = this.#outcomes.get(xid);
    if (kept) {
      const reason = kept.reason ? toErrorData(kept.reason) : null;
      return { outcome: reason ? 'aborted' : 'committed', reason, unconfirmed: [...kept.partitions] };
    }
    if (history !== this.history) return { outcome: 'unknown', reason: null, unconfirmed: [] };
    return {
      outcome: this.#outcomes.recall(xid) === 'committed' ? 'committed' : 'aborted',
      reason: null,
      unconfirmed: [],
    };
  }

  lookup(id: string): ResultOf<typeof Lookup> {
    if (this.#transactions.claiming(id)) return { outcome: 'active', claimed: true };
    const kept = this.#outcomes.claiming(id);
    if (kept) return { outcome: kept.reason ? 'aborted' : 'committed', claimed: true };
    return {
      outcome: this.#transactions.open.has(id) ? 'active' : this.#outcomes.recall(id),
      claimed: false,
    };
  }

  held(): ResultOf<typeof Held> {
    return this.#outcomes
      .all()
      .flatMap(({ xid, holds }) => holds.map((hold) => ({ xid, history: this.history, hold })));
  }

  *intervene({ id, action }: ArgsOf<typeof Intervene>): Steps<boolean> {
    const eligible = (txn: Txn): boolean =>
      txn.id === id && (action === 'abort' ? txn.state === 'active' : txn.stranded);
    const txn = this.#transactions.open.values().find(eligible);
    if (!txn) return false;
    const reason = transactionAborted(id, 'an operator ended it');
    if (action === 'abort') this.#transactions.abort(txn, reason);
    else if (this.#recorder.refusal) throw this.#recorder.refusal;
    else if (action === 'resolve-commit') yield* this.#transactions.finishCommitted(txn);
    else this.#transactions.finish(txn, reason);
    return true;
  }

  /** The owner's connection has gone. What is prepared or shared waits for the home's word. */
  orphan(txn: Txn): void {
    txn.session = undefined;
    if (!txn.home) this.#transactions.abort(txn, transactionAborted(txn.id, 'its connection was lost'));
  }

  /** Gives the transaction if it is open here, and throws if the key isn't its own. */
  opened(xid: string, key: string): Txn | undefined {
    const txn = this.#transactions.open.get(xid);
    if (!txn || txn.opensTo(key)) return txn;
    throw new SpaceError(
      'FORBIDDEN',
      `The key for transaction ${show(xid)} is wrong; a token must be passed on unaltered.`,
    );
  }
}

function checkCommittable(txn: Txn, key: string): void {
  const { sharing } = txn;
  if (!txn.home && txn.key === key && (!sharing || (sharing.sealed && sharing.veto === null))) return;
  throw new SpaceError(
    'FORBIDDEN',
    `Only the owner of transaction ${show(txn.id)} can commit it, at its home.`,
  );
}
