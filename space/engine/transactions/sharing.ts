/**
 * Transactions that several processes work in. The home keeps the list of partitions and of the guests' open parts,
 * and the other partitions keep the transaction for as long as the home does, whichever connection began it there.
 */
import { SpaceError, crossPartition, show, transactionAborted } from '../../model/errors.js';
import type { ArgsOf, ResultOf } from '../../protocol/message.js';
import type { Enrol, Enter, Leave, Register, Seal } from '../../protocol/transaction-messages.js';
import type { Session } from '../state/session.js';
import { Sharing, type Txn } from '../state/txn.js';
import type { CommitProtocol } from './commit-protocol.js';
import type { Transactions } from './transactions.js';

type SharedTxn = Txn & { sharing: Sharing };

export class SharedTransactions {
  readonly #incarnation: string;
  readonly #transactions: Transactions;
  readonly #protocol: CommitProtocol;

  constructor(incarnation: string, transactions: Transactions, protocol: CommitProtocol) {
    this.#incarnation = incarnation;
    this.#transactions = transactions;
    this.#protocol = protocol;
  }

  /** `home` is null at the home itself. */
  enrol(session: Session, { header, home }: ArgsOf<typeof Enrol>): string {
    const txn = this.#transactions.enlist(session, header);
    const { shareKey } = header;
    if (shareKey !== null) {
      txn.shareKey ??= shareKey;
      if (home) this.#transactions.makeSubordinate(txn, home);
      else if (!txn.home) txn.sharing ??= new Sharing();
    }
    return `${this.#incarnation}.${txn.serial}`;
  }

  register({ xid, shareKey, partition, enrolment }: ArgsOf<typeof Register>): void {
    const txn = this.#unsealed(xid, shareKey);
    // The home alone knows which partition the other processes have chosen for a local transaction.
    const { partitions } = txn.sharing;
    if (txn.local && !partitions.has(partition) && (txn.used || partitions.size > 0))
      throw crossPartition(txn.id);
    const known = partitions.get(partition) ?? enrolment;
    partitions.set(partition, known);
    if (known === enrolment) return;
    throw this.#abort(
      txn,
      transactionAborted(txn.id, `partition ${partition} lost its share of it`, { retryable: true }),
    );
  }

  /** A transaction makes a call on this partition's entries. */
  use(txn: Txn): void {
    if (txn.sharing && txn.local && txn.sharing.partitions.size > 0) throw crossPartition(txn.id);
    txn.used = true;
  }

  enter(session: Session, { xid, shareKey }: ArgsOf<typeof Enter>): ResultOf<typeof Enter> {
    if (!this.#transactions.open.has(xid)) {
      throw new SpaceError(
        'TRANSACTION_ENDED',
        `Transaction ${show(xid)} has ended, or the token isn't from this space.`,
      );
    }
    const txn = this.#unsealed(xid, shareKey);
    txn.sharing.openParts++;
    session.parts.set(txn, (session.parts.get(txn) ?? 0) + 1);
    return { flags: txn.flags, age: txn.age, chosenId: txn.chosenId };
  }

  leave(session: Session, { xid, shareKey, veto, holds }: ArgsOf<typeof Leave>): void {
    for (const txn of session.parts.keys()) if (txn.ended) session.parts.delete(txn);
    const txn = this.#unsealed(xid, shareKey);
    const open = session.parts.get(txn);
    if (open === undefined)
      throw new SpaceError('PROTOCOL_ERROR', `This connection has no part in ${show(txn.id)}.`);
    if (open > 1) session.parts.set(txn, open - 1);
    else session.parts.delete(txn);
    const { sharing } = txn;
    sharing.openParts--;
    sharing.veto ??= veto;
    sharing.watched ||= holds !== null;
    for (const hold of holds ?? []) sharing.holds.push(hold);
  }

  seal(session: Session, xid: string): ResultOf<typeof Seal> {
    const txn = this.#shared(this.#transactions.enlist(session, xid));
    const { sharing } = txn;
    if (sharing.openParts > 0)
      throw this.#abort(
        txn,
        transactionAborted(txn.id, 'a process that resumed it had not finished its part'),
      );
    sharing.sealed = true;
    return { partitions: [...sharing.partitions.keys()], veto: sharing.veto };
  }

  /** A connection with open parts has gone. */
  abandon(session: Session): void {
    for (const txn of session.parts.keys()) {
      if (txn.state === 'active')
        this.#abort(
          txn,
          transactionAborted(txn.id, 'a process that resumed it was lost before it had finished its part'),
        );
    }
  }

  #unsealed(xid: string, shareKey: string): SharedTxn {
    const found = this.#protocol.opened(xid, shareKey);
    if (!found) throw this.#transactions.notOpen(xid);
    const txn = this.#shared(found);
    if (txn.sharing.sealed)
      throw new SpaceError('TRANSACTION_ENDED', `Transaction ${show(txn.id)} is committing.`);
    return txn;
  }

  #shared(txn: Txn): SharedTxn {
    if (txn.sharing) return txn as SharedTxn;
    throw new SpaceError('FORBIDDEN', `Transaction ${show(txn.id)} wasn't exported from this partition.`);
  }

  #abort(txn: Txn, reason: SpaceError): SpaceError {
    this.#transactions.abort(txn, reason);
    return reason;
  }
}
