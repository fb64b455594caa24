/**
 * Finishes the commits that their managers didn't. A partition that has waited a while for an outcome
 * asks the home, and a home whose decision is still unconfirmed tells the others. So a dead manager or
 * client blocks nobody.
 */
import type { Engine } from '../engine/engine.js';
import type { Txn } from '../engine/state/txn.js';
import type { KeptOutcome } from '../engine/transactions/outcomes.js';
import type { Journal } from '../journal/journal.js';
import { hasCode, messageOf, transactionAborted } from '../model/errors.js';
import type { Logger } from '../model/logger.js';
import type { Runtime } from '../model/runtime.js';
import { Ticker } from '../model/ticker.js';
import { type Link, ask } from '../protocol/connection.js';
import { fromErrorData, toErrorData } from '../protocol/message.js';
import { Finish, Inquire, type OutcomeReport } from '../protocol/transaction-messages.js';

const PERIOD_MS = 400;

export interface ResolverOptions {
  readonly engine: Engine;
  readonly peers: readonly Link[];
  readonly runtime: Runtime;
  readonly logger: Logger;
  /** The partition's journal, or undefined if it has neither disk nor backups. */
  readonly journal: Journal | undefined;
}

export class Resolver extends Ticker {
  readonly #options: ResolverOptions;
  /**
   * The transactions and outcomes that an earlier tick has seen, and whether a request about each is under
   * way.
   */
  readonly #seen = new WeakMap<Txn | KeptOutcome, 'waiting' | 'asking'>();

  constructor(options: ResolverOptions) {
    super(options.runtime, () => PERIOD_MS);
    this.#options = options;
  }

  protected hasWork(): boolean {
    const { transactions, outcomes } = this.#options.engine;
    return transactions.subordinates.size > 0 || outcomes.unconfirmed.size > 0;
  }

  protected tick(): void {
    const { transactions, outcomes } = this.#options.engine;
    for (const txn of [...transactions.subordinates]) this.#followUp(txn, () => this.#askHome(txn));
    for (const record of [...outcomes.unconfirmed]) this.#followUp(record, () => this.#tellOthers(record));
  }

  #followUp(item: Txn | KeptOutcome, request: () => Promise<unknown>): void {
    const state = this.#seen.get(item);
    this.#seen.set(item, state ? 'asking' : 'waiting');
    if (state === 'waiting') void request().then(() => this.#seen.set(item, 'waiting'));
  }

  async #askHome(txn: Txn): Promise<void> {
    const { partition, history } = txn.home!;
    const home = this.#options.peers[partition];
    const report: OutcomeReport | undefined = home
      ? await ask(home.connection(), Inquire, { xid: txn.xid, history }).catch((error: unknown) =>
          this.#warn(partition, error, 'could not ask a home for an outcome'),
        )
      : { outcome: 'unknown', reason: null, unconfirmed: [] };
    if (!this.closed) this.#options.engine.step(() => this.#applyOutcome(txn, report));
  }

  /**
   * Acts on what the home has reported of a transaction. `report` is undefined if the home didn't answer.
   *
   * If the transaction is still active at its home, nothing happens. Otherwise a branch that isn't prepared
   * is aborted, even after a commit, since it can have had no part in that.
   *
   * A prepared branch commits or aborts as the home says, and goes on waiting if there was no answer. If the
   * home doesn't know the outcome, the branch is stranded until an operator decides; but on a partition with
   * neither disk nor backups, it is aborted.
   */
  #applyOutcome(txn: Txn, report: OutcomeReport | undefined): void {
    const { engine, logger, journal } = this.#options;
    const prepared = txn.state === 'prepared';
    const { outcome, reason } = report ?? { outcome: 'unreachable', reason: null };
    if (txn.ended || outcome === 'active' || (prepared && !report)) return;
    if (prepared && outcome === 'committed')
      return engine.slicer.start(engine.transactions.finishCommitted(txn));
    const why = reason
      ? fromErrorData(reason)
      : transactionAborted(txn.id, `at its home it is ${outcome}`, { retryable: true });
    if (!prepared) return engine.transactions.abort(txn, why);
    if (outcome === 'unknown' && journal) {
      const advice =
        'a prepared transaction has a home that has lost its data; settle it with `tuplegrid transactions --resolve`';
      if (!txn.stranded) logger.error({ transaction: txn.id, home: txn.home!.partition }, advice);
      txn.stranded = true;
      return;
    }
    if (outcome === 'unknown') {
      logger.warn(
        { transaction: txn.id, home: txn.home!.partition },
        'aborting a prepared transaction whose home has lost its data',
      );
    }
    engine.transactions.finish(txn, why);
  }

  #warn(partition: number, error: unknown, message: string): undefined {
    if (!this.closed && !hasCode(error, 'CLOSED'))
      this.#options.logger.warn({ partition, error: messageOf(error) }, message);
  }

  #tellOthers(record: KeptOutcome): Promise<unknown> {
    const { engine, peers, journal } = this.#options;
    const { xid, key, shareKey, reason } = record;
    return Promise.allSettled(
      record.partitions.map(async (partition) => {
        // A decision that could yet be lost must not leave this node.
        await journal?.whenSafe();
        const peer = peers[partition];
        try {
          if (peer)
            await ask(peer.connection(), Finish, {
              xid,
              key: shareKey ?? key,
              committed: !reason,
              reason: reason ? toErrorData(reason) : null,
            });
        } catch (error) {
          return this.#warn(partition, error, 'could not tell a partition of an outcome');
        }
        engine.step(() => engine.protocol.confirm({ xid, key, partitions: [partition] }));
      }),
    );
  }
}
