/** The open transactions, who waits for whom, and aborting one. */
import { type Api, type Transaction, messageOf } from './api.js';
import { badge, byId, code, element, setText, syncRows } from './dom.js';
import { age, counted, whole } from './format.js';

const MAX_ROWS = 100;

export class TransactionsView {
  readonly #api: Api;
  readonly #dialog = byId<HTMLDialogElement>('abort');

  constructor(api: Api) {
    this.#api = api;
    byId('abort-cancel').onclick = () => this.#dialog.close();
  }

  show(transactions: readonly Transaction[], mayAbort: boolean): void {
    const waiters = new Map<string, number>();
    for (const id of transactions.flatMap(({ waitsFor }) => waitsFor))
      waiters.set(id, (waiters.get(id) ?? 0) + 1);
    // Transactions come oldest first. If there are too many, those that block others are kept first, then
    // those that wait, and then the rest.
    const rank = ({ id, waitsFor }: Transaction): number =>
      waiters.has(id) ? 0 : waitsFor.length > 0 ? 1 : 2;
    const kept = new Set(transactions.toSorted((a, b) => rank(a) - rank(b)).slice(0, MAX_ROWS));
    syncRows(
      byId('transactions'),
      transactions
        .filter((transaction) => kept.has(transaction))
        .map((tx) => [tx.id, this.#cellsOf(tx, waiters.get(tx.id) ?? 0, mayAbort)]),
    );
    const notes = [
      transactions.length === 0 && 'None is open.',
      transactions.length > kept.size && `${kept.size} are shown: those that block or wait, then the oldest.`,
      !mayAbort && "A read-only token can't abort transactions.",
      transactions.some(({ status }) => status === 'prepared') &&
        "A prepared transaction has voted to commit, so it can't be aborted here.",
    ];
    setText(byId('transactions-count'), transactions.length > 0 ? whole(transactions.length) : '');
    setText(byId('transactions-note'), notes.filter(Boolean).join(' '));
    setText(byId('transactions-problem'), '');
  }

  fail(problem: string): void {
    syncRows(byId('transactions'), []);
    setText(byId('transactions-count'), '');
    setText(byId('transactions-note'), '');
    setText(byId('transactions-problem'), `Transactions can't be listed: ${problem}`);
  }

  #cellsOf(transaction: Transaction, waiters: number, mayAbort: boolean): HTMLElement[] {
    const { id, status, waitsFor, partitions, locks } = transaction;
    const abort = element(
      'button',
      { type: 'button', class: 'danger', 'aria-label': `Abort ${id}` },
      'Abort',
    );
    abort.disabled = !mayAbort || status === 'prepared';
    abort.onclick = () => this.#confirm(id);
    const state = waitsFor.length > 0 ? badge('waiting', 'warn') : badge(status);
    const holders = waitsFor.flatMap((holder) => [', ', code(holder)]).slice(1);
    return [
      element('td', {}, code(id)),
      element(
        'td',
        {},
        state,
        ...(waiters > 0 ? [' ', badge(`blocks ${counted(waiters, 'other')}`, 'bad')] : []),
      ),
      element('td', { 'data-label': 'Waits for' }, ...holders),
      element('td', { 'data-label': 'Partitions' }, partitions.join(', ')),
      element('td', { 'data-label': 'Locks', class: 'number' }, whole(locks)),
      element('td', { 'data-label': 'Age', class: 'number' }, age(transaction.age)),
      element('td', {}, abort),
    ];
  }

  /**
   * Asks before aborting. Rows can move under the pointer, so the dialog shows which transaction was clicked.
   */
  #confirm(id: string): void {
    setText(byId('abort-id'), id);
    byId('abort-confirm').onclick = () => void this.#abort(id);
    this.#dialog.showModal();
  }

  async #abort(id: string): Promise<void> {
    this.#dialog.close();
    // The button that had the focus is about to go.
    byId('transactions-title').focus();
    const result = byId('abort-result');
    result.replaceChildren('Aborting ', code(id), '…');
    try {
      await this.#api.abort(id);
      result.replaceChildren('Aborted ', code(id), '.');
    } catch (error) {
      result.replaceChildren(
        element('span', { class: 'bad' }, 'Aborting ', code(id), ` failed: ${messageOf(error)}`),
      );
    }
  }
}
