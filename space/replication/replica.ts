/**
 * A node of a replicated partition. etcd says who the primary is, and this class decides what the node does
 * about it:
 *
 * - If the primary's key is gone or is this node's, and this node is in sync but not serving, it tries to
 *   become the primary of the next epoch.
 * - If the primary's key is gone and this node isn't in sync, it waits, and says why.
 * - If another node is the primary while this one is serving, it stops at once.
 * - If etcd doesn't answer for longer than the lease while this node is serving, it stops too.
 */
import type { Position } from '../journal/batch.js';
import { isSameAddress } from '../model/address.js';
import { SpaceError, messageOf } from '../model/errors.js';
import type { Link } from '../protocol/connection.js';
import type { Partition } from '../partition/partition.js';
import type { Follower } from './follower.js';
import type { LocalCopy } from './local-copy.js';
import { Membership } from './membership.js';
import { MonitoredRegistry } from './monitored-registry.js';
import type { Registry } from './registry.js';
import {
  type NodeInfo,
  type PartitionState,
  type Roster,
  describeCopy,
  isFurther,
  stateKey,
} from './roster.js';
import { Term } from './term.js';

/**
 * While its lease is in doubt a primary holds back all answers. If etcd doesn't confirm the lease within this
 * time, the primary steps down and disconnects its clients.
 */
const STEP_DOWN_AFTER_MS = 1000;
/**
 * How many epochs a promotion skips if etcd has lost the partition's state. Other copies may then have epochs
 * that this one has never seen, and no epoch may be used twice.
 */
const UNKNOWN_EPOCHS = 100_000;
const JOIN_TIMEOUT_MS = 10_000;
/** How long a primary that is asked to stop waits for a backup to catch up. */
const SUCCESSOR_TIMEOUT_MS = 30_000;
/** How long it then waits for its last batches to become safe. */
const DRAIN_TIMEOUT_MS = 3000;
/** How long it finally waits for etcd to record the last safe batch as the floor. */
const FLOOR_TIMEOUT_MS = 500;

export interface ReplicaOptions {
  readonly partition: Partition;
  readonly copy: LocalCopy;
  readonly registry: Registry;
  /** The URL at which others reach this node. */
  readonly url: string;
  readonly minCopies: number;
  /** Opens a new link to a node. The link doesn't redial. */
  dial(url: string): Link;
  soon(task: () => void): void;
  /** Called each time that the roster has been read. */
  observed(roster: Roster): void;
  /** Called when the node can't go on, and has stopped serving. The caller should close it. */
  failed(error: unknown): void;
}

export class Replica {
  readonly membership: Membership;
  readonly registry: MonitoredRegistry;
  readonly options: ReplicaOptions;
  term: Term | undefined;
  follower: Follower | undefined;
  #campaign: Promise<boolean> | undefined;
  #trustedAt = 0;
  #trouble: string | null = null;
  #failure: { error: unknown } | undefined;
  #leaving = false;

  constructor(options: ReplicaOptions) {
    const { partition, copy } = (this.options = options);
    const { runtime, logger, peers } = partition.options;
    this.registry = new MonitoredRegistry(options.registry, runtime, logger);
    this.membership = new Membership({
      registry: this.registry,
      runtime,
      logger,
      partitions: peers.length,
      info: () => this.#info(),
      round: () => this.#review(),
      configMismatch: (error) => this.fail(error),
    });
    copy.observer = {
      cut: () => this.term?.journal.cut(),
      progress: () => (this.term ?? this.follower)?.progress(),
      failed: (cause) =>
        this.fail(
          new SpaceError('STORAGE_ERROR', `This node's disk has failed: ${messageOf(cause)}.`, { cause }),
        ),
    };
  }

  /** Resolves once the node is in the roster, and has taken the primary's role if that was free for it. */
  async join(): Promise<void> {
    const { membership } = this;
    const joined = (): boolean =>
      this.#failure !== undefined || (membership.holds(membership.incarnation) && !this.#campaign);
    void membership.refresh();
    await this.#until(joined, JOIN_TIMEOUT_MS);
    if (this.#failure) throw this.#failure.error;
    if (!joined())
      throw new SpaceError(
        'UNAVAILABLE',
        `Can't reach etcd: ${membership.problem ?? 'it is too slow'}. Check --etcd, and that it has a quorum and no alarm.`,
      );
  }

  /** Hands the primary's role over, if it has it, and leaves the roster. */
  async leave(): Promise<void> {
    // The roster is read again, since the last one may lack a node that has just joined, or a role that has
    // just come free.
    if (!this.#leaving) await this.membership.refresh();
    await this.#until(() => !this.#campaign && !this.term?.awaitsSuccessor, SUCCESSOR_TIMEOUT_MS);
    this.#leaving = true;
    this.term?.stopServing();
    await this.#until(() => this.term?.drained ?? true, DRAIN_TIMEOUT_MS);
    // The clients go first, then the lease, and only then the streams. A backup reads the roster when its
    // stream ends, and should find the role free by then.
    this.term?.dismissClients();
    await this.#until(() => this.term?.inSync.raiseFloor() ?? true, FLOOR_TIMEOUT_MS);
    await this.membership.leave();
    this.#stepDown();
    this.follower = undefined;
    this.registry.close();
  }

  /**
   * Makes this node the primary of a partition that has no running copy in sync, with whatever data it has.
   * It refuses if another running node has more.
   */
  async acceptLoss(): Promise<void> {
    const { partition, copy } = this.options;
    const { index, runtime, logger } = partition.options;
    await this.membership.refresh();
    await this.#campaign;
    const { roster, incarnation, problem } = this.membership;
    if (!this.membership.holds(incarnation))
      throw new SpaceError(
        'UNAVAILABLE',
        `This node can't reach etcd: ${problem ?? 'it has lost its lease'}.`,
      );
    if (this.term || !roster!.needsOperator(index)) {
      throw new SpaceError(
        'PRECONDITION_FAILED',
        `Partition ${index} has a primary, or a node in sync that will become one, so no loss need be accepted.`,
      );
    }
    if (!copy.whole)
      throw new SpaceError(
        'PRECONDITION_FAILED',
        'This node has only part of a copy. Promote another, or restart this one to go back to what it had before.',
      );
    this.#refuseIfAnotherIsFurther(roster!);
    const state = roster!.state(index);
    // A new history tells other partitions that decisions made here may be lost.
    const won = await this.#runForPrimary(roster!, {
      epoch: Math.max(state?.epoch ?? 0, copy.position.epoch) + (state ? 1 : UNKNOWN_EPOCHS),
      primary: incarnation!,
      inSync: [copy.identity.copy],
      floor: 0,
      history: runtime.randomId(12),
      lineages: [...new Set([...(state?.lineages ?? []), copy.identity.history])],
    });
    if (!won)
      throw new SpaceError(
        'UNAVAILABLE',
        `etcd didn't confirm the promotion: ${this.registry.problem ?? 'another node came first'}. See what status says, and try again.`,
      );
    logger.warn(
      { batch: copy.position.number },
      'an operator has accepted the loss of changes that this copy lacks',
    );
  }

  mayFollow(epoch: number): boolean {
    return !this.term && !this.#leaving && epoch >= this.options.copy.position.epoch;
  }

  fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = { error };
    this.#leaving = true;
    this.follower = undefined;
    this.#stepDown(error instanceof SpaceError ? error : undefined);
    this.options.failed(error);
  }

  #info(): NodeInfo {
    const { partition, copy, url } = this.options;
    const { index } = partition.options;
    const state = this.membership.roster?.state(index);
    const { number } = copy.position;
    const behind =
      !copy.whole ||
      (state !== undefined && state.inSync.includes(copy.identity.copy) && number < state.floor);
    const info = { url, partition: index, copy: copy.identity.copy, hasData: number > 0, behind };
    const set = this.term?.inSync;
    if (set && set.lost.length > 0 && set.copies < this.options.minCopies) return { ...info, lost: set.lost };
    // The position is published only when an operator needs it to choose a node. While there is a primary, it
    // would change in every round.
    const { roster } = this.membership;
    if (!roster || roster.isInSync(info) || (state && roster.nodes.has(state.primary))) return info;
    return { ...info, position: this.#usablePosition(state) };
  }

  /** Returns the copy's position, or null if the copy is incomplete or comes from another cluster. */
  #usablePosition(state: PartitionState | undefined): Position | null {
    const { whole, identity, position } = this.options.copy;
    const foreign = state !== undefined && position.number > 0 && !state.lineages.includes(identity.history);
    return whole && !foreign ? position : null;
  }

  /** A promotion overwrites the other nodes with this copy, so it is refused if any of them may have more. */
  #refuseIfAnotherIsFurther(roster: Roster): void {
    const { url, partition } = this.options;
    const { index } = partition.options;
    const position = this.#usablePosition(roster.state(index));
    const other = roster
      .candidatesOf(index)
      .find(
        (node) =>
          !isSameAddress(node.url, url) &&
          node.hasData &&
          (node.position === undefined || isFurther(node.position, position)),
      );
    if (!other) return;
    const advice = other.position
      ? `Promote that one: tuplegrid promote --url ${other.url} --accept-loss`
      : 'Try again in a moment';
    throw new SpaceError(
      'PRECONDITION_FAILED',
      `Another node ${other.position ? 'is' : 'may be'} further on than this one, and would be overwritten: ` +
        `${describeCopy(other)}, and ${describeCopy({ url, position })}. ${advice}. ` +
        'To go on from this node all the same, stop the other first.',
    );
  }

  #review(): void {
    const { membership, term } = this;
    const { index, runtime, logger } = this.options.partition.options;
    const { roster, incarnation } = membership;
    if (!roster || this.#failure) return;
    const state = roster.state(index);
    const trusted = membership.holds(incarnation);
    if (trusted) this.#trustedAt = runtime.now();
    if (this.follower && this.follower.state.epoch < (state?.epoch ?? Infinity)) this.follower = undefined;

    if (term) {
      const own = term.inSync.state;
      // A roster with another epoch may simply have been read before this term was won.
      const current = state?.epoch === own.epoch;
      const deposed = incarnation !== own.primary || (!current && roster.revision > term.inSync.revision);
      if (deposed) this.#stepDown();
      else if (!trusted && runtime.now() - this.#trustedAt > STEP_DOWN_AFTER_MS)
        this.#stepDown(this.#steppedDownError());
      else if (current) term.review(roster);
    }
    const vacant =
      !state ||
      state.primary === incarnation ||
      (!roster.nodes.has(state.primary) && membership.mayReplacePrimary(index, state));
    if (
      !this.term &&
      vacant &&
      trusted &&
      !membership.problem &&
      !this.#campaign &&
      roster.isInSync(this.#info())
    ) {
      void this.#runForPrimary(roster, this.#nextState(state, incarnation!));
    }
    const { trouble } = roster.view().partitions[index]!;
    if (trouble && trouble !== this.#trouble && roster.nodes.has(incarnation ?? ''))
      logger.error({ trouble }, 'the partition is unavailable');
    this.#trouble = roster.nodes.has(incarnation ?? '') ? trouble : null;
    this.options.observed(roster);
  }

  #steppedDownError(): SpaceError {
    const { index } = this.options.partition.options;
    const cause = this.registry.problem ?? 'etcd answers too slowly';
    return new SpaceError('UNAVAILABLE', `The primary of partition ${index} has stepped down: ${cause}.`);
  }

  #nextState(state: PartitionState | undefined, primary: string): PartitionState {
    const { identity, position } = this.options.copy;
    const { copy, history } = identity;
    return state
      ? { ...state, epoch: Math.max(state.epoch, position.epoch) + 1, primary }
      : { epoch: 1, primary, inSync: [copy], floor: 0, history, lineages: [history] };
  }

  /**
   * Tries to become the primary by a compare-and-swap in etcd. If the swap succeeds but its answer is lost,
   * the next roster names this node as the primary, and it tries again with a new epoch.
   */
  #runForPrimary(roster: Roster, state: PartitionState): Promise<boolean> {
    const { registry, membership } = this;
    const { partition, copy } = this.options;
    const { index, logger } = partition.options;
    const { identity } = copy;
    if (this.#leaving) return Promise.resolve(false);
    this.follower = undefined;
    const swap = registry
      .swap(stateKey(index), roster.revisionOf(index), JSON.stringify(state))
      .catch(() => undefined);
    return (this.#campaign = swap.then((revision) => {
      this.#campaign = undefined;
      // A roster that was read during the swap may show that the term is over already.
      const latest = this.membership.roster!;
      const overtaken =
        latest.revisionOf(index) > (revision ?? 0) || this.membership.incarnation !== state.primary;
      if (revision === undefined || overtaken || this.#leaving || copy.identity !== identity) return false;
      this.follower = undefined;
      this.term = new Term(state, revision, { ...this.options, registry, membership });
      logger.info({ epoch: state.epoch }, 'is now the primary');
      void this.membership.refresh();
      return true;
    }));
  }

  #stepDown(reason?: SpaceError): void {
    const { term } = this;
    if (!term) return;
    term.end(reason);
    this.term = undefined;
    this.options.partition.options.logger.info(
      { epoch: term.inSync.state.epoch },
      'is no longer the primary',
    );
  }

  async #until(condition: () => boolean, limitMs: number): Promise<void> {
    const { runtime } = this.options.partition.options;
    for (const end = runtime.now() + limitMs; !condition() && runtime.now() < end;) {
      await new Promise<void>((resolve) => runtime.setTimer(5, resolve));
    }
  }
}
