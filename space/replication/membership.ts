/**
 * A node's registration in etcd. Several times a second the node renews its lease and reads the whole roster,
 * which is called a round. There is no watch that could fall behind or be compacted, and each round proves
 * that the node is still registered.
 */
import { SpaceError, messageOf } from '../model/errors.js';
import type { Runtime, Timer } from '../model/runtime.js';
import { Stopwatch } from '../model/wall-clock.js';
import type { Logger } from '../model/logger.js';
import type { MonitoredRegistry } from './monitored-registry.js';
import {
  CONFIG_KEY,
  type ClusterConfig,
  type NodeInfo,
  type PartitionState,
  ROSTER_FORMAT,
  Roster,
  nodeKey,
} from './roster.js';

/** The shortest lease that etcd grants with its default timing. */
export const LEASE_MS = 2000;
const ROUND_MS = 200;
/**
 * After a failed round the next comes this soon, to reach another member before the lease is in doubt. A
 * refusal gets the usual delay: another member would refuse too, and each login with a wrong password costs
 * etcd a slow hash.
 */
const RETRY_MS = 50;
/**
 * To allow for clock drift, the lease is trusted for only this share of its length, counted from before the
 * renewal was sent.
 */
const TRUSTED_LEASE_SHARE = 0.9;

export interface MembershipOptions {
  readonly registry: MonitoredRegistry;
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly partitions: number;
  info(): NodeInfo;
  /** Called after every round, with `roster` as it was after the last one that succeeded. */
  round(): void;
  /** Called when the cluster's configuration in etcd doesn't match this node's. */
  configMismatch(error: SpaceError): void;
}

interface Registration {
  readonly lease: string;
  readonly incarnation: string;
  announced: string;
  /** A stopwatch that was started just before the last successful renewal was sent. */
  renewed?: Stopwatch;
  /** The first roster that was read under this lease, and when. */
  first?: { readonly roster: Roster; readonly at: number };
}

export class Membership {
  roster: Roster | undefined;
  /** Why the last round failed, if it did. */
  problem: string | undefined;
  readonly #options: MembershipOptions;
  #registration: Registration | undefined;
  #running: Promise<void> | undefined;
  #next: Promise<void> | undefined;
  #timer: Timer | undefined;
  #left = false;
  #lost: { readonly incarnation: string; readonly at: number } | undefined;

  constructor(options: MembershipOptions) {
    this.#options = options;
  }

  get incarnation(): string | undefined {
    return this.#registration?.incarnation;
  }

  /**
   * Whether that incarnation's key is certainly still in etcd, so that no other node can have taken its role.
   */
  holds(incarnation: string | undefined): boolean {
    const registration = this.#registration;
    return (
      registration?.renewed !== undefined &&
      registration.incarnation === incarnation &&
      registration.renewed.elapsedMs < TRUSTED_LEASE_SHARE * LEASE_MS
    );
  }

  /**
   * Whether a primary whose key has gone can be assumed to have stopped answering. An etcd leader that wakes
   * from a stall may end all leases early, while the primary still trusts its own. So this node waits for the
   * length of a lease if it has lost its own lease too, or had none when the primary's key went. The second
   * wait is skipped if only one copy is in sync, since there is then no other to wait for.
   */
  mayReplacePrimary(partition: number, { primary, inSync }: PartitionState): boolean {
    const [lost, first] = [this.#lost, this.#registration?.first];
    if (lost?.incarnation === primary) return true;
    const missed = first?.roster.state(partition)?.primary === primary && !first.roster.nodes.has(primary);
    const since = missed && inSync.length > 1 ? first.at : lost?.at;
    return since === undefined || this.#options.runtime.now() >= since + LEASE_MS;
  }

  /** Resolves after a round that began after the call, whether that succeeded or not. Rounds then go on by themselves. */
  refresh(): Promise<void> {
    if (this.#left) return Promise.resolve();
    if (this.#running)
      return (this.#next ??= this.#running.then(() => ((this.#next = undefined), this.refresh())));
    this.#timer?.cancel();
    return (this.#running = this.#round().then(() => {
      this.#running = undefined;
      if (this.#left) return;
      const { registry, runtime } = this.#options;
      const delayMs = this.problem && !registry.refused ? RETRY_MS : ROUND_MS;
      this.#timer = runtime.setTimer(delayMs, () => void this.refresh());
      this.#options.round();
    }));
  }

  /** Revokes the lease, so that another node needn't wait for it to run out. */
  async leave(): Promise<void> {
    const registration = this.#registration;
    this.#left = true;
    this.#registration = undefined;
    this.#timer?.cancel();
    if (registration) await this.#options.registry.revokeLease(registration.lease);
  }

  async #round(): Promise<void> {
    const { registry, logger } = this.#options;
    try {
      await this.#renew();
      this.problem = undefined;
    } catch (error) {
      const problem = messageOf(error);
      // The registry logs the calls that fail. Any other error comes from the keys that were read.
      if (!registry.problem && problem !== this.problem && !this.#left)
        logger.error({ error: problem }, "can't make sense of the cluster's keys in etcd");
      this.problem = problem;
    }
  }

  async #renew(): Promise<void> {
    const { registry, runtime, logger } = this.#options;
    if (!this.#registration) {
      const lease = await registry.grantLease(LEASE_MS);
      if (this.#left) return;
      this.#registration = { lease, incarnation: runtime.randomId(20), announced: '' };
    }
    const registration = this.#registration;
    const sent = new Stopwatch(runtime);
    const listing = await registry.renewAndRead(registration.lease);
    if (this.#left) return;
    const roster = listing && new Roster(listing);
    if (!roster || (registration.announced !== '' && !roster.nodes.has(registration.incarnation))) {
      logger.warn({}, 'lost its lease in etcd; joining again');
      this.#lost = { incarnation: registration.incarnation, at: runtime.now() };
      this.#registration = undefined;
      return;
    }
    if (!(await this.#checkConfig(roster.config))) return;
    this.roster = roster;
    registration.first ??= { roster, at: runtime.now() };
    if (roster.nodes.has(registration.incarnation)) registration.renewed = sent;

    const info = JSON.stringify(this.#options.info());
    if (info === registration.announced) return;
    await registry.put(nodeKey(registration.incarnation), info, registration.lease);
    registration.announced = info;
    void this.refresh();
  }

  /**
   * Returns whether the cluster's configuration matches this node's. If there is none yet, this node writes
   * it.
   */
  async #checkConfig(config: ClusterConfig | undefined): Promise<boolean> {
    const { registry, runtime, partitions, configMismatch } = this.#options;
    if (config?.format === ROSTER_FORMAT && config.partitions === partitions) return true;
    if (!config) {
      await registry.swap(
        CONFIG_KEY,
        0,
        JSON.stringify({ format: ROSTER_FORMAT, id: runtime.randomId(12), partitions }),
      );
      void this.refresh();
    } else if (config.format !== ROSTER_FORMAT) {
      configMismatch(
        new SpaceError(
          'PROTOCOL_ERROR',
          `The cluster in etcd has the format ${config.format}, which this release doesn't know; upgrade Tuplegrid.`,
        ),
      );
    } else {
      const advice = 'give every node the same --partitions, or this one another --cluster';
      configMismatch(
        new SpaceError(
          'INVALID_ARGUMENT',
          `The cluster in etcd has ${config.partitions} partitions, not ${partitions}; ${advice}.`,
        ),
      );
    }
    return false;
  }
}
