/**
 * Transactions that several processes work in. Home keeps the list of partitions and of open parts, and
 * the other partitions keep the transaction for as long as home does, whichever connection began it there.
 */
import { SpaceError, crossPartition, show } from '../../model/errors.js';
import type { TxHeader } from '../../protocol/data-messages.js';
import type { ResultOf } from '../../protocol/message.js';
import type { Enter, Home, Seal } from '../../protocol/transaction-messages.js';
import type { Session } from '../session.js';
import type { CommitProtocol } from './commit-protocol.js';
import { type Transactions, aborted } from './transactions.js';
import { Sharing, type Txn } from './txn.js';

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
  enrol(session: Session, header: TxHeader, home: Home | null): string {
    const txn = this.#transactions.enlist(session, header);
    const shareKey = header[5];
    if (shareKey !== null) {
      txn.shareKey ??= shareKey;
      if (home) this.#transactions.govern(txn, home);
      else if (!txn.home) txn.sharing ??= new Sharing();
    }
    return `${this.#incarnation}.${txn.serial}`;
  }

  register(xid: string, shareKey: string, partition: number, enrolment: string): void {
    const txn = this.#unsealed(xid, shareKey);
    // Home alone knows which partition the other processes have chosen for a local transaction.
    const { partitions } = txn.sharing;
    if (txn.local && !partitions.has(partition) && (txn.used || partitions.size > 0))
      throw crossPartition(txn.id);
    const known = partitions.get(partition) ?? enrolment;
    partitions.set(partition, known);
    if (known === enrolment) return;
    throw this.#abort(
      txn,
      aborted(txn.id, `partition ${partition} lost its share of it`, { retryable: true }),
    );
  }

  /** A transaction makes a call on this partition's entries. */
  use(txn: Txn): void {
    if (txn.sharing && txn.local && txn.sharing.partitions.size > 0) throw crossPartition(txn.id);
    txn.used = true;
  }

  enter(session: Session, xid: string, shareKey: string): ResultOf<typeof Enter> {
    if (!this.#transactions.open.has(xid)) {
      throw new SpaceError(
        'TRANSACTION_ENDED',
        `Transaction ${show(xid)} has ended, or the token isn't from this space.`,
      );
    }
    const txn = this.#unsealed(xid, shareKey);
    txn.sharing.openParts++;
    session.parts.set(txn, (session.parts.get(txn) ?? 0) + 1);
    return [txn.flags, txn.age, txn.chosenId];
  }

  leave(session: Session, xid: string, shareKey: string, veto: string | null, holds: string[] | null): void {
    for (const txn of session.parts.keys()) if (txn.state === 'ended') session.parts.delete(txn);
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
      throw this.#abort(txn, aborted(txn.id, 'a process that resumed it had not finished its part'));
    sharing.sealed = true;
    return [[...sharing.partitions.keys()], sharing.veto];
  }

  /** A connection with open parts has gone. */
  abandon(session: Session): void {
    for (const txn of session.parts.keys()) {
      if (txn.state === 'active')
        this.#abort(
          txn,
          aborted(txn.id, 'a process that resumed it was lost before it had finished its part'),
        );
    }
  }

  #unsealed(xid: string, shareKey: string): SharedTxn {
    const found = this.#protocol.opened(xid, shareKey);
    if (!found) throw this.#transactions.absence(xid);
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
