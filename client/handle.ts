import type { SpaceError } from '../space/model/errors.js';
import type { Id } from '../space/model/values.js';
import { inNoContext } from './async-context.js';
import type { Cluster } from './cluster.js';
import { FailoverScope } from './failover-scope.js';
import { Gate } from './gate.js';
import { PlainScope } from './plain-scope.js';
import { Coordination, type CoordinationOptions } from './transactions/coordination.js';
import type { Transaction } from './transactions/transaction.js';

export const DEFAULT_LOCK_TIMEOUT_MS = 5000;
export const KEY_LENGTH = 22;

export interface HandleOptions extends CoordinationOptions {
  readonly lockTimeoutMs: number;
}

/** Something that runs until it is stopped, or its space is closed. */
export interface Service {
  shutDown(): void;
}

/** A copy of entries that must hear at once of this handle's own changes. Without a key, any entry may have changed. */
export interface Copy {
  invalidate(type: string, key: Id | undefined): void;
}

/** The state behind one Space, which its transactions and services share. */
export class Handle {
  /** Set as soon as the space begins to close. From then on it takes no new work. */
  closed: SpaceError | undefined;
  readonly cluster: Cluster;
  readonly coordination: Coordination;
  readonly gate: Gate;
  readonly plain: PlainScope;
  readonly lockTimeoutMs: number;
  readonly services = new Set<Service>();
  readonly copies = new Set<Copy>();
  readonly named = new Map<string, Transaction>();
  readonly errorListeners = new Set<(error: unknown) => void>();
  /** Runs code outside any `transactional` scope of this handle. It is replaced when the first such scope opens. */
  outsideScope = <R>(body: () => R): R => body();
  #tick = 0;
  #ticking = false;

  constructor(options: HandleOptions) {
    this.cluster = options.cluster;
    this.coordination = new Coordination(options);
    this.gate = new Gate(options.cluster);
    this.plain = new (options.cluster.replicated ? FailoverScope : PlainScope)(this.coordination);
    this.lockTimeoutMs = options.lockTimeoutMs;
  }

  /** A number that is the same for all calls that a program makes without awaiting anything in between. */
  currentTick(): number {
    if (!this.#ticking) {
      this.#ticking = true;
      this.#tick++;
      void Promise.resolve().then(() => (this.#ticking = false));
    }
    return this.#tick;
  }

  invalidate(type: string, key: Id | undefined): void {
    if (this.copies.size > 0) for (const copy of this.copies) copy.invalidate(type, key);
  }

  /** For an error that has no caller to go to. It is never lost, and never stops the process. */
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
