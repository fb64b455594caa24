/**
 * The primary's side of the in-sync set. It waits for every copy that etcd lists, or might come to list: a
 * copy is waited for before it is added there, and until etcd has confirmed that it is dropped.
 */
import type { Runtime } from '../model/runtime.js';
import type { Registry } from './registry.js';
import { type PartitionState, stateKey } from './roster.js';
import type { Shipper } from './shipper.js';

/** How often the floor is raised in etcd, while there are changes. */
const FLOOR_EVERY_MS = 2000;

export interface InSyncOptions {
  readonly registry: Registry;
  readonly runtime: Runtime;
  readonly partition: number;
  readonly ownCopy: string;
  shippers(): Iterable<Shipper>;
  /** The primary's last batch, and its last safe one. */
  lastNumber(): number;
  safeThrough(): number;
  /** etcd has confirmed a new state. Copies that it no longer lists are waited for until this returns. */
  confirmed(before: PartitionState): void;
  progress(): void;
}

export class InSyncSet {
  state: PartitionState;
  revision: number;
  readonly #options: InSyncOptions;
  /** The other copies that are waited for, each with the batch that it must have before it may be listed. */
  readonly #awaited = new Map<string, number>();
  readonly #dropWatchers = new Map<string, (() => void)[]>();
  /** A swap that failed may yet take effect, until a later one succeeds. */
  #uncertain = false;
  #swapping = false;
  #swappedAt = -Infinity;
  #stopped = false;

  constructor(state: PartitionState, revision: number, options: InSyncOptions) {
    this.state = state;
    this.revision = revision;
    this.#options = options;
    for (const copy of state.inSync) if (copy !== options.ownCopy) this.#awaited.set(copy, -1);
  }

  /** The last batch that all the copies that it waits for have. */
  get ackedByAll(): number {
    let least = Infinity;
    for (const copy of this.#awaited.keys()) least = Math.min(least, this.#following(copy)?.acked ?? -1);
    return least;
  }

  dropped(copy: string): Promise<void> {
    if (!this.#awaited.has(copy)) return Promise.resolve();
    return new Promise((resolve) =>
      this.#dropWatchers.set(copy, [...(this.#dropWatchers.get(copy) ?? []), resolve]),
    );
  }

  /** Whether a copy is waited for that is yet to be listed. */
  get admitting(): boolean {
    return this.#awaited.size >= this.state.inSync.length;
  }

  /** Has etcd told of all that is safe, without the usual delay. Gives true once it knows. */
  raiseFloor(): boolean {
    this.#swappedAt = -Infinity;
    this.reconcile();
    return this.state.floor >= this.#options.safeThrough();
  }

  /** A swap of its own that seemed to fail has shown up in the roster. */
  observe(state: PartitionState, revision: number): void {
    if (revision > this.revision && !this.#swapping) this.#adopt(state, revision);
  }

  /** Moves etcd towards the copies that are following. After a failure, the next call tries again. */
  reconcile(): void {
    const { registry, runtime, partition, ownCopy, lastNumber, safeThrough, shippers } = this.#options;
    if (this.#swapping || this.#stopped) return;
    for (const { copy, level } of shippers()) {
      if (level && copy !== ownCopy && !this.#awaited.has(copy)) this.#awaited.set(copy, lastNumber());
    }
    const { inSync } = this.state;
    const wanted = [ownCopy, ...[...this.#awaited.keys()].filter((copy) => this.#belongs(copy))];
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

  /** Every earlier swap was conditional on an older revision, so none can take effect any more. */
  #adopt(state: PartitionState, revision: number): void {
    const before = this.state;
    [this.state, this.revision, this.#uncertain] = [state, revision, false];
    this.#options.confirmed(before);
    for (const copy of this.#awaited.keys()) {
      if (state.inSync.includes(copy) || (this.#following(copy) && !before.inSync.includes(copy))) continue;
      this.#awaited.delete(copy);
      for (const resolve of this.#dropWatchers.get(copy) ?? []) resolve();
      this.#dropWatchers.delete(copy);
    }
    this.#options.progress();
  }

  /** One that is listed stays while it follows, or is still being asked where it stands. Any other must be level first. */
  #belongs(copy: string): boolean {
    const following = this.#following(copy);
    if (!this.state.inSync.includes(copy))
      return following !== undefined && following.acked >= this.#awaited.get(copy)!;
    return (
      following !== undefined ||
      [...this.#options.shippers()].some((shipper) => shipper.copy === copy && shipper.stage === 'asking')
    );
  }

  #following(copy: string): Shipper | undefined {
    for (const shipper of this.#options.shippers())
      if (shipper.copy === copy && shipper.stage === 'following') return shipper;
    return undefined;
  }
}
