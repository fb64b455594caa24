/**
 * The primary's side of the in-sync set. Answers wait for every copy that etcd lists, or might come to list:
 * a copy is waited for from before it is added in etcd until etcd has confirmed that it is dropped.
 *
 * A lost copy is dropped at once if enough others are left. With too few, changes are refused, so the lost
 * copy may well have every change that is ever acknowledged. It then stays listed, and can be promoted, until
 * an answer needs a batch that it lacks. Putting off a drop is always safe, since answers wait for every
 * listed copy.
 */
import type { Runtime } from '../model/runtime.js';
import type { Registry } from './registry.js';
import { type PartitionState, stateKey } from './roster.js';
import type { Shipper } from './shipper.js';

/** How often `floor` in the partition's state is raised in etcd, while there are changes. */
const FLOOR_EVERY_MS = 2000;

export interface InSyncOptions {
  readonly registry: Registry;
  readonly runtime: Runtime;
  readonly partition: number;
  readonly ownCopy: string;
  readonly minCopies: number;
  shippers(): Iterable<Shipper>;
  /** The number of the primary's last batch. */
  lastNumber(): number;
  /** The number of the primary's last safe batch. */
  safeThrough(): number;
  /** The last batch that an answer is waiting for, if any is. */
  neededThrough(): number | undefined;
  /**
   * Called when a copy is lost or is back, or etcd has confirmed a new state. No answer is sent before it
   * returns.
   */
  changed(): void;
  progress(): void;
}

/** Another copy that answers wait for. */
interface Awaited {
  /** The batch that the copy must have before it may be listed in etcd. */
  readonly admitAt: number;
  /**
   * The last stream that the copy followed. The copy still has what it acknowledged there, even if the stream
   * has ended.
   */
  stream?: Shipper;
  /** When the copy was lost, unless it has followed a stream since. */
  lostAt?: number | undefined;
}

export class InSyncSet {
  state: PartitionState;
  revision: number;
  readonly #options: InSyncOptions;
  readonly #awaited = new Map<string, Awaited>();
  readonly #dropWatchers = new Map<string, (() => void)[]>();
  /** Whether a swap may yet take effect. That holds even for one that failed, until a later one succeeds. */
  #uncertain = false;
  #swapping = false;
  #swappedAt = -Infinity;
  #stopped = false;

  constructor(state: PartitionState, revision: number, options: InSyncOptions) {
    this.state = state;
    this.revision = revision;
    this.#options = options;
    for (const copy of state.inSync) if (copy !== options.ownCopy) this.#awaited.set(copy, { admitAt: -1 });
  }

  /** The last batch that every awaited copy has acknowledged. */
  get ackedByAll(): number {
    let least = Infinity;
    for (const { stream } of this.#awaited.values()) least = Math.min(least, stream?.acked ?? -1);
    return least;
  }

  /** The copies that are lost, but still listed. */
  get lost(): string[] {
    return this.state.inSync.filter((copy) => this.#awaited.get(copy)?.lostAt !== undefined);
  }

  /** How many copies are listed and not lost, including the primary's own. */
  get copies(): number {
    return this.state.inSync.length - this.lost.length;
  }

  /** The earliest time at which a copy that is still awaited was lost, or Infinity if none is lost. */
  get lostAt(): number {
    return Math.min(...[...this.#awaited.values()].map(({ lostAt }) => lostAt ?? Infinity));
  }

  dropped(copy: string): Promise<void> {
    if (!this.#awaited.has(copy)) return Promise.resolve();
    return new Promise((resolve) => {
      this.#dropWatchers.set(copy, [...(this.#dropWatchers.get(copy) ?? []), resolve]);
      this.reconcile();
    });
  }

  /** Whether some copy is already awaited, but has yet to be listed in etcd. */
  get admitting(): boolean {
    return this.#awaited.size >= this.state.inSync.length;
  }

  /**
   * Raises the floor in etcd to the last safe batch, without the usual delay. Returns true once etcd has it.
   */
  raiseFloor(): boolean {
    this.#swappedAt = -Infinity;
    this.reconcile();
    return this.state.floor >= this.#options.safeThrough();
  }

  /**
   * Adopts a newer state from the roster. That happens when a swap by this primary seemed to fail, but took
   * effect.
   */
  observe(state: PartitionState, revision: number): void {
    if (revision > this.revision && !this.#swapping) this.#adopt(state, revision);
  }

  /**
   * Updates the in-sync set in etcd to match the copies that are following. If that fails, the next call
   * tries again.
   */
  reconcile(): void {
    const { registry, runtime, partition, ownCopy, minCopies, lastNumber, safeThrough, shippers } =
      this.#options;
    if (this.#stopped) return;
    this.#followStreams();
    if (this.#swapping) return;
    for (const stream of shippers()) {
      if (stream.caughtUp && stream.copy !== ownCopy && !this.#awaited.has(stream.copy))
        this.#awaited.set(stream.copy, { admitAt: lastNumber(), stream });
    }
    const { inSync } = this.state;
    const wanted = [ownCopy, ...[...this.#awaited.keys()].filter((copy) => this.#belongs(copy))];
    if (wanted.length < minCopies) wanted.push(...inSync.filter((copy) => this.#isWorthKeeping(copy)));
    const lost = [...this.#awaited.keys()].some((copy) => !wanted.includes(copy) && !this.#following(copy));
    const same = wanted.length === inSync.length && inSync.every((copy) => wanted.includes(copy));
    const floor = Math.max(this.state.floor, safeThrough());
    const floorDue = floor > this.state.floor && runtime.now() - this.#swappedAt >= FLOOR_EVERY_MS;
    if (same && !lost && !this.#uncertain && !floorDue) return;

    const next = { ...this.state, inSync: wanted, floor };
    this.#swapping = this.#uncertain = true;
    const settled = (revision: number | undefined): void => {
      this.#swapping = false;
      if (revision === undefined || this.#stopped) return;
      this.#swappedAt = runtime.now();
      this.#adopt(next, revision);
      this.reconcile();
    };
    registry
      .swap(stateKey(partition), this.revision, JSON.stringify(next))
      .then(settled, () => settled(undefined));
  }

  stop(): void {
    this.#stopped = true;
  }

  /**
   * Adopts a state that etcd has confirmed. Every earlier swap was conditional on an older revision, so none
   * can take effect any more.
   */
  #adopt(state: PartitionState, revision: number): void {
    const before = this.state;
    [this.state, this.revision, this.#uncertain] = [state, revision, false];
    for (const copy of this.#awaited.keys()) {
      if (state.inSync.includes(copy) || (this.#following(copy) && !before.inSync.includes(copy))) continue;
      this.#awaited.delete(copy);
      for (const resolve of this.#dropWatchers.get(copy) ?? []) resolve();
      this.#dropWatchers.delete(copy);
    }
    this.#options.changed();
    this.#options.progress();
  }

  /**
   * Notes which copies are following and which are lost. A listed copy that is still being asked for its
   * position isn't lost yet.
   */
  #followStreams(): void {
    const { runtime, shippers, changed } = this.#options;
    const before = this.copies;
    for (const [copy, awaited] of this.#awaited) {
      const stream = this.#following(copy);
      if (stream) [awaited.stream, awaited.lostAt] = [stream, undefined];
      else if (![...shippers()].some((shipper) => shipper.copy === copy && shipper.stage === 'asking'))
        awaited.lostAt ??= runtime.now();
    }
    if (this.copies !== before) changed();
  }

  /**
   * Whether a copy belongs in the set. A listed copy stays until it is lost; any other must catch up first.
   */
  #belongs(copy: string): boolean {
    const { admitAt, stream, lostAt } = this.#awaited.get(copy)!;
    return lostAt === undefined && (this.state.inSync.includes(copy) || stream!.acked >= admitAt);
  }

  /** Whether a copy is lost, but holds up no answer and isn't about to be overwritten. */
  #isWorthKeeping(copy: string): boolean {
    const { stream, lostAt } = this.#awaited.get(copy) ?? {};
    const holdsUp = (stream?.acked ?? -1) < (this.#options.neededThrough() ?? -1);
    return lostAt !== undefined && !holdsUp && !this.#dropWatchers.has(copy);
  }

  #following(copy: string): Shipper | undefined {
    for (const shipper of this.#options.shippers())
      if (shipper.copy === copy && shipper.stage === 'following') return shipper;
    return undefined;
  }
}
