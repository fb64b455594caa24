/** One node's time as primary, in one epoch. */
import type { Batch } from '../journal/batch.js';
import { Journal, type BatchSink } from '../journal/journal.js';
import { SpaceError, messageOf } from '../model/errors.js';
import type { Dismissible, Endpoint, Link } from '../protocol/connection.js';
import { STALL_MS } from '../protocol/timing.js';
import type { Partition } from '../partition/partition.js';
import { InSyncSet } from './in-sync-set.js';
import type { LocalCopy } from './local-copy.js';
import type { Membership } from './membership.js';
import type { MonitoredRegistry } from './monitored-registry.js';
import type { PartitionState, Roster } from './roster.js';
import { Shipper, type Source } from './shipper.js';

/**
 * During a stall, the held answers are given up beyond this count. Callers that time out and try again would
 * otherwise add to them without bound.
 */
const MAX_STALLED_ANSWERS = 100_000;

export interface TermOptions {
  readonly partition: Partition;
  readonly copy: LocalCopy;
  readonly membership: Membership;
  readonly registry: MonitoredRegistry;
  readonly minCopies: number;
  /** Opens a new link to a node. The link doesn't redial. */
  dial(url: string): Link;
  soon(task: () => void): void;
}

export class Term implements BatchSink {
  readonly journal: Journal;
  readonly inSync: InSyncSet;
  refusal: SpaceError | undefined;
  readonly #options: TermOptions;
  readonly #shippers = new Map<string, Shipper>();
  readonly #source: Source;
  readonly #clients = new Map<Dismissible, Endpoint>();
  /**
   * The error with which parked calls fail when the term ends. It isn't sent as their answer, because the
   * goodbye that ends the connection tells the client more.
   */
  readonly #endedError: SpaceError;
  readonly #reported = new Map<string, string>();
  #listed: number;
  #tooFew = false;
  #stall: string | undefined;
  #serving = true;
  #ended = false;

  /**
   * A new term answers nothing until its first batch is safe, and so until every other in-sync copy matches
   * this one or is dropped.
   */
  constructor(state: PartitionState, revision: number, options: TermOptions) {
    const { partition, copy, registry, minCopies, soon } = (this.#options = options);
    const { runtime, index } = partition.options;
    const progress = (): void => this.progress();
    this.#endedError = new SpaceError('UNAVAILABLE', `The primary of partition ${index} has changed.`);
    this.journal = new Journal({ batches: this, runtime, soon, position: copy.position, epoch: state.epoch });
    this.inSync = new InSyncSet(state, revision, {
      registry,
      runtime,
      partition: index,
      ownCopy: copy.identity.copy,
      minCopies,
      shippers: () => this.#shippers.values(),
      lastNumber: () => copy.position.number,
      safeThrough: () => this.safeThrough,
      neededThrough: () => this.journal.backlog?.needs,
      changed: () => (this.#forgetLosses(), this.#reviewCopies()),
      progress,
    });
    this.#source = {
      epoch: state.epoch,
      incarnation: state.primary,
      copy,
      runtime,
      readSnapshot: () => (this.journal.cut(), partition.engine.readSnapshot()),
      cut: () => this.journal.cut(),
      mark: () => (this.journal.barrier(), this.journal.cut()),
      isTaken: (id) =>
        id === copy.identity.copy ||
        [...this.#shippers.values()].some((other) => other.stage === 'following' && other.copy === id),
      dropped: (other) => this.inSync.dropped(other),
      progress,
      changed: () => (this.inSync.reconcile(), progress()),
    };
    this.journal.barrier();
    this.#listed = state.inSync.length;
    this.#reviewCopies();
    partition.activate(this.journal, state.history);
  }

  get serving(): boolean {
    return this.#serving;
  }

  /** Whether the partition has other nodes, but none that is in sync yet and so could take over. */
  get awaitsSuccessor(): boolean {
    const { membership, partition } = this.#options;
    const others = membership.roster!.backupsOf(partition.options.index);
    return (
      others.length > 0 && !others.some(([incarnation]) => this.#isInSync(this.#shippers.get(incarnation)))
    );
  }

  /** Whether nothing is left to wait for. With too few copies, batches that no answer needs may never be safe. */
  get drained(): boolean {
    return this.journal.settled || (this.#tooFew && !this.journal.backlog);
  }

  get safeThrough(): number {
    return Math.min(this.#options.copy.safeThrough, this.inSync.ackedByAll);
  }

  mayAnswer(): boolean {
    return this.#options.membership.holds(this.inSync.state.primary);
  }

  append(batch: Batch): void {
    this.#options.copy.append(batch);
    for (const shipper of this.#shippers.values()) shipper.ship(batch);
    this.journal.release();
  }

  progress(): void {
    this.journal.release();
    if (this.inSync.admitting) this.inSync.reconcile();
  }

  accept(key: string, replies: Dismissible): Endpoint {
    const endpoint = this.#options.partition.accept(key, {
      resolve: (callId, result) => replies.resolve(callId, result),
      reject: (callId, error) => error === this.#endedError || replies.reject(callId, error),
    });
    this.#clients.set(replies, endpoint);
    return { handle: endpoint.handle, close: () => (this.#clients.delete(replies), endpoint.close()) };
  }

  /** Starts and ends streams to match the partition's live nodes. */
  review(roster: Roster): void {
    const { partition, dial } = this.#options;
    const { index, logger } = partition.options;
    this.inSync.observe(roster.state(index)!, roster.revisionOf(index));
    const others = new Map(roster.backupsOf(index));
    for (const [incarnation, shipper] of this.#shippers) {
      const url = others.get(incarnation)?.url;
      if (url === undefined) shipper.end();
      else shipper.check();
      if (shipper.stage !== 'ended') continue;
      this.#shippers.delete(incarnation);
      const error = messageOf(shipper.failure);
      if (url !== undefined && this.#reported.get(url) !== error)
        logger.warn({ url, error }, 'a backup is not following');
      if (url !== undefined) this.#reported.set(url, error);
    }
    for (const [incarnation, { url, copy }] of others) {
      if (this.#shippers.has(incarnation)) continue;
      this.#shippers.set(incarnation, new Shipper(copy, dial(url), this.#source));
    }
    this.inSync.reconcile();
    this.#reviewCopies();
    this.journal.release();
    this.#reviewStall();
  }

  /** Stops taking requests. Changes that were already made still become safe, and are still answered. */
  stopServing(): void {
    if (!this.#serving) return;
    this.#serving = false;
    this.#options.partition.deactivate(this.#endedError);
    this.journal.cut();
  }

  dismissClients(reason: SpaceError = this.#endedError): void {
    this.#dismissAll(reason, this.drained ? 'clean' : 'abrupt');
  }

  /** Ends the term. The engine is left passive, with exactly the state that the copy's batches describe. */
  end(reason: SpaceError = this.#endedError): void {
    if (this.#ended) return;
    this.#ended = true;
    this.stopServing();
    this.dismissClients(reason);
    this.journal.abandon(reason);
    this.inSync.stop();
    for (const shipper of this.#shippers.values()) shipper.end();
  }

  #isInSync(shipper: Shipper | undefined): boolean {
    return shipper?.stage === 'following' && this.inSync.state.inSync.includes(shipper.copy);
  }

  /** Once a backup is in sync again, its next loss is logged even if the cause is the same. */
  #forgetLosses(): void {
    for (const [incarnation, { url }] of this.#options.membership.roster!.nodes)
      if (this.#isInSync(this.#shippers.get(incarnation))) this.#reported.delete(url);
  }

  /**
   * Refuses changes while too few copies are in sync, or while they would only stall because a lost copy
   * can't be dropped.
   */
  #reviewCopies(): void {
    const { partition, minCopies } = this.#options;
    const { index, runtime, logger } = partition.options;
    const { copies, lostAt, state } = this.inSync;
    if (state.inSync.length !== this.#listed)
      logger.info({ copies: state.inSync.length }, 'the in-sync set has changed');
    this.#listed = state.inSync.length;

    const hadEnough = !this.#tooFew;
    this.#tooFew = copies < minCopies;
    let message: string | undefined;
    if (this.#tooFew)
      message = `Partition ${index} has ${copies} of the ${minCopies} copies in sync that --min-copies demands, so it takes no changes; start another of its nodes.`;
    else if (runtime.now() - lostAt >= STALL_MS)
      message = `Partition ${index} takes no changes: ${this.#whyNotDropped()}.`;
    if (message === this.refusal?.message && this.refusal === partition.engine.recorder.refusal) return;
    if (message && !this.refusal) logger.warn({ copies, reason: message }, 'is refusing changes');
    if (!message && this.refusal) logger.info({ copies }, 'takes changes again');
    this.refusal = partition.engine.recorder.refusal = message
      ? new SpaceError('UNAVAILABLE', message)
      : undefined;
    // The changes that were waiting for the lost copy now have too few copies to be acknowledged, and can't
    // be undone, so their answers are given up.
    if (this.#tooFew && hadEnough && this.journal.backlog) this.#giveUpAnswers(this.refusal!);
  }

  /** Tells clients why answers are stalled, so that they can end the calls that are past their timeouts. */
  #reviewStall(): void {
    const { index, runtime, logger } = this.#options.partition.options;
    const { backlog } = this.journal;
    const before = this.#stall;
    this.#stall = undefined;
    if (!backlog || runtime.now() - backlog.since < STALL_MS) {
      if (before) logger.info({}, 'answers are no longer stalled');
      return;
    }
    const stall = (this.#stall = `Partition ${index} can't answer yet: ${this.#whyStalled(backlog.needs)}.`);
    if (!before) logger.warn({ reason: stall }, 'answers are stalled');
    if (backlog.count > MAX_STALLED_ANSWERS) this.#giveUpAnswers(new SpaceError('UNAVAILABLE', stall));
    for (const replies of this.#clients.keys()) replies.stalled(stall);
  }

  #whyStalled(needs: number): string {
    if (!this.mayAnswer()) return this.#options.registry.problem ?? 'etcd has yet to renew its lease';
    if (this.inSync.ackedByAll >= needs) return 'its disk has yet to sync a change';
    return this.inSync.lostAt < Infinity
      ? this.#whyNotDropped()
      : 'a slow backup has yet to confirm a change';
  }

  #whyNotDropped(): string {
    const cause = this.#options.registry.problem ?? 'etcd has yet to confirm that';
    return `it must record the loss of a backup in etcd, but ${cause}`;
  }

  #giveUpAnswers(reason: SpaceError): void {
    this.#dismissAll(reason, 'abrupt');
    this.journal.discardAnswers(reason);
  }

  #dismissAll(reason: SpaceError, manner: 'clean' | 'abrupt'): void {
    const clients = [...this.#clients];
    this.#clients.clear();
    for (const [replies] of clients) replies.dismiss(reason, manner);
    for (const [, endpoint] of clients) endpoint.close();
  }
}
