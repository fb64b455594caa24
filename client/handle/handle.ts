import type { SpaceError } from '../../space/model/errors.js';
import type { Id } from '../../space/model/values.js';
import { inNoContext } from '../async/context.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Managers } from '../manager/managers.js';
import { StartQueue } from '../ordering/start-queue.js';
import type { AnyType } from '../types/entry-type.js';

export const DEFAULT_LOCK_TIMEOUT_MS = 5000;
export const KEY_LENGTH = 22;

export interface HandleOptions {
  readonly cluster: Cluster;
  /** The secret that the handle gives its partitions. Only who has it can end the handle's transactions. */
  readonly key: string;
  /** Without these, the handle runs two-phase commit itself. */
  readonly managers: Managers | undefined;
  readonly lockTimeoutMs: number;
  /** How long `space.transaction` goes on retrying while a partition is away. */
  readonly outageMs: number;
  /** Its callers never change a result, so they can be given a partition's own entries, without a long step to copy them. */
  readonly borrowsResults?: boolean;
}

/** Something that runs until it is stopped or its space is closed, such as a worker or a subscription. */
export interface Service {
  shutDown(): void;
}

/** A cache must hear at once of its own handle's changes. Without a key, any entry of the type may have changed. */
export interface Cache {
  invalidate(type: AnyType, key: Id | undefined): void;
}

/** The state behind one `Space` object, which its calls, transactions and services share. */
export class Handle {
  /** This is set as soon as the space begins to close. From then on it takes no new work. */
  closed: SpaceError | undefined;
  readonly options: HandleOptions;
  readonly cluster: Cluster;
  readonly startQueue: StartQueue;
  readonly services = new Set<Service>();
  readonly caches = new Set<Cache>();
  readonly errorListeners = new Set<(error: unknown) => void>();
  #tick = 0;
  #ticking = false;

  constructor(options: HandleOptions) {
    this.options = options;
    this.cluster = options.cluster;
    this.startQueue = new StartQueue(options.cluster);
  }

  checkOpen(): void {
    if (this.closed) throw this.closed;
  }

  /** Gives a number that is the same for all calls that a program makes without awaiting anything in between. */
  currentTick(): number {
    if (!this.#ticking) {
      this.#ticking = true;
      this.#tick++;
      void Promise.resolve().then(() => (this.#ticking = false));
    }
    return this.#tick;
  }

  invalidate(type: AnyType, key: Id | undefined): void {
    if (this.caches.size > 0) for (const cache of this.caches) cache.invalidate(type, key);
  }

  /** Reports an error that has no caller to go to. It is never lost, and never stops the process. */
  report(error: unknown): void {
    if (this.errorListeners.size === 0)
      console.error("Tuplegrid (handle this with space.on('error', …)):", error);
    for (const listener of [...this.errorListeners]) {
      try {
        inNoContext(() => listener(error));
      } catch (thrown) {
        console.error('Tuplegrid: an error listener threw:', thrown);
      }
    }
  }
}
