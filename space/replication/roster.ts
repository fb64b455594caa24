/** What etcd holds for a cluster, and what follows from it. */
import type { Position } from '../journal/batch.js';
import { isSameAddress } from '../model/address.js';
import type { ClusterView, PartitionView } from '../protocol/replication-messages.js';
import type { Listing } from './registry.js';

export const ROSTER_FORMAT = 1;

export interface ClusterConfig {
  readonly format: number;
  readonly id: string;
  readonly partitions: number;
}

/**
 * What a running node publishes in etcd. The key is bound to the node's lease, and is named for its
 * incarnation, which is a new random id for each lease.
 */
export interface NodeInfo {
  readonly url: string;
  readonly partition: number;
  readonly copy: string;
  readonly hasData: boolean;
  /** Whether the copy lacks batches that it once had, in which case being listed as in sync means nothing. */
  readonly behind: boolean;
  /**
   * The node's last batch, or null if it has no usable copy. A node publishes this only while its partition
   * has no primary and it can't become one. A node of the first release never does.
   */
  readonly position?: Position | null;
  /**
   * Set by a primary that has too few copies: the copies that are listed as in sync but aren't following it,
   * and so aren't shown as backups.
   */
  readonly lost?: readonly string[];
}

/** A partition's state in etcd. It is changed only by compare-and-swap. */
export interface PartitionState {
  readonly epoch: number;
  /** The incarnation that won this epoch. */
  readonly primary: string;
  /** The copies that have every acknowledged batch. Nothing is acknowledged until all of them have it. */
  readonly inSync: readonly string[];
  /** A batch that every in-sync copy has. A copy that lacks it must have been put back from older files. */
  readonly floor: number;
  /** The id by which transactions know the partition's data. It changes when an operator accepts a loss. */
  readonly history: string;
  /**
   * The lineages that the partition's data has had; each is the id that an empty copy began with. A copy of
   * any other lineage isn't this cluster's, and must not be overwritten.
   */
  readonly lineages: readonly string[];
}

export const CONFIG_KEY = 'config';
export const nodeKey = (incarnation: string): string => `nodes/${incarnation}`;
export const stateKey = (partition: number): string => `partitions/${partition}`;

/**
 * Whether position `one` is further on than `other`. A later epoch counts for more than a longer log, because
 * its primary began with all that had been acknowledged.
 */
export function isFurther(one: NodeInfo['position'], other: NodeInfo['position']): boolean {
  if (!one || !other) return Boolean(one);
  return one.epoch === other.epoch ? one.number > other.number : one.epoch > other.epoch;
}

export function describeCopy({ url, position }: Pick<NodeInfo, 'url' | 'position'>): string {
  if (position === undefined) return `${url} hasn't said how far it is`;
  if (position === null) return `${url} has no complete copy of this cluster's data`;
  return position.number === 0
    ? `${url} is empty`
    : `${url} is at batch ${position.number} of epoch ${position.epoch}`;
}

export class Roster {
  readonly config: ClusterConfig | undefined;
  readonly nodes = new Map<string, NodeInfo>();
  readonly #listing: Listing;

  constructor(listing: Listing) {
    this.#listing = listing;
    this.config = this.#read(CONFIG_KEY);
    for (const key of listing.keys.keys()) {
      if (key.startsWith(nodeKey(''))) this.nodes.set(key.slice(nodeKey('').length), this.#read(key)!);
    }
  }

  get revision(): number {
    return this.#listing.revision;
  }

  state(partition: number): PartitionState | undefined {
    return this.#read(stateKey(partition));
  }

  revisionOf(partition: number): number {
    return this.#listing.keys.get(stateKey(partition))?.revision ?? 0;
  }

  nodesOf(partition: number): [incarnation: string, node: NodeInfo][] {
    return [...this.nodes].filter(([, node]) => node.partition === partition);
  }

  /**
   * Returns the partition's nodes other than the primary. A node that has restarted has two keys until its
   * old lease ends, and only the later key counts.
   */
  backupsOf(partition: number): [incarnation: string, node: NodeInfo][] {
    const primary = this.state(partition)?.primary;
    const revision = (incarnation: string): number => this.#listing.keys.get(nodeKey(incarnation))!.revision;
    const others = this.nodesOf(partition).filter(([incarnation]) => incarnation !== primary);
    return others.filter(
      ([one, { url }]) =>
        !others.some(([other, node]) => isSameAddress(node.url, url) && revision(other) > revision(one)),
    );
  }

  /**
   * Whether a node's copy is known to have all that was acknowledged. For a partition that has no state in
   * etcd yet, that holds only while all its nodes are empty.
   */
  isInSync({ partition, copy, behind, hasData }: NodeInfo): boolean {
    const state = this.state(partition);
    if (state) return state.inSync.includes(copy) && !behind;
    return !hasData && this.nodesOf(partition).every(([, node]) => !node.hasData);
  }

  /** Whether only an operator, or the return of a lost node, can give the partition a primary. */
  needsOperator(partition: number): boolean {
    const primary = this.state(partition)?.primary;
    return this.nodesOf(partition).every(
      ([incarnation, node]) => incarnation !== primary && !this.isInSync(node),
    );
  }

  /** The nodes that an operator could promote, the furthest first. */
  candidatesOf(partition: number): NodeInfo[] {
    const precedes = (one: NodeInfo, other: NodeInfo): number =>
      Number(isFurther(one.position, other.position));
    return this.backupsOf(partition)
      .map(([, node]) => node)
      .sort(
        (one, other) =>
          Number(other.hasData) - Number(one.hasData) || precedes(other, one) - precedes(one, other),
      );
  }

  view(): ClusterView {
    const { id, partitions } = this.config!;
    return {
      id,
      revision: this.#listing.revision,
      partitions: Array.from({ length: partitions }, (_, index) => this.#viewOf(index)),
    };
  }

  #viewOf(partition: number): PartitionView {
    const state = this.state(partition);
    const primary = state && this.nodes.get(state.primary);
    const isBackup = (node: NodeInfo): boolean =>
      state !== undefined &&
      this.isInSync(node) &&
      node.copy !== primary?.copy &&
      !primary?.lost?.includes(node.copy);
    const urls = ({ inSync }: { inSync: boolean }): string[] =>
      this.backupsOf(partition)
        .flatMap(([, node]) => (isBackup(node) === inSync ? node.url : []))
        .sort();
    const positions = (this.needsOperator(partition) ? this.candidatesOf(partition) : []).flatMap(
      ({ url, position }) => (position ? { url, epoch: position.epoch, batch: position.number } : []),
    );
    return {
      epoch: state?.epoch ?? 0,
      primary: primary?.url ?? null,
      backups: urls({ inSync: true }),
      catchingUp: urls({ inSync: false }),
      trouble: this.#trouble(partition),
      ...(positions.length > 0 && { positions }),
    };
  }

  #trouble(partition: number): string | null {
    if (this.nodesOf(partition).length === 0) return `no node of partition ${partition} is running`;
    if (!this.needsOperator(partition)) return null;
    const cause = this.state(partition)
      ? `no running node of partition ${partition} is known to have all acknowledged changes. Start one that was in sync`
      : `etcd has no record of partition ${partition}, but its nodes have data. Point them at the etcd that has it`;
    const nodes = this.candidatesOf(partition);
    // The command must not name a node while another may have more.
    const unsure = nodes
      .slice(1)
      .some(
        ({ hasData, position }) => hasData && (position === undefined || nodes[0]!.position === undefined),
      );
    const command = `tuplegrid promote --url ${unsure ? 'URL' : nodes[0]!.url} --accept-loss`;
    return `${cause}, or go on from the node that is furthest (${nodes.map(describeCopy).join('; ')}): ${command}`;
  }

  #read<T>(key: string): T | undefined {
    const stored = this.#listing.keys.get(key);
    return stored && (JSON.parse(stored.value) as T);
  }
}
