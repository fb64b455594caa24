/**
 * Takes a handle's snapshots. Rounds run one after another, with the rest between them that the partitions ask for, and
 * all callers who are waiting when a round begins share its view. So however many callers there are, and however fast
 * they loop, writers have most of the time.
 */
import { Deadlines } from '../../space/model/deadlines.js';
import { SpaceError, hasCode } from '../../space/model/errors.js';
import { MAX_HOLD_MS } from '../../space/protocol/snapshot-messages.js';
import { inNoContext } from '../async/context.js';
import { onAbort } from '../async/signals.js';
import type { Scope } from '../calls/scope.js';
import type { Session } from '../cluster/session.js';
import type { Handle, Service } from '../handle/handle.js';
import { checkHaveViews, hasViews, openSessions, runRound } from './round.js';
import { SharedView } from './shared-view.js';
import { SnapshotScope } from './snapshot-scope.js';

const FIRST_HOLD_MS = 50;
const DEFAULT_TIMEOUT_MS = 30_000;
/** A failed round is followed by a random pause of up to this long, so that handles don't stay in step. */
const JITTER_MS = 20;

export interface SnapshotSettings {
  readonly leaseMs: number;
  /** No further round is begun for this caller after so long. */
  readonly timeoutMs?: number;
  /** Cancels the wait for a round. */
  readonly signal?: AbortSignal | undefined;
}

interface Waiter {
  readonly leaseMs: number;
  readonly deadline: number;
  resolve(scope: SnapshotScope): void;
  reject(error: unknown): void;
}

export class Snapshots implements Service {
  readonly #handle: Handle;
  readonly #autocommit: Scope;
  readonly #waiting = new Set<Waiter>();
  readonly #leases: Deadlines<SnapshotScope>;
  #running = false;
  #lastViewId = 0;
  #restUntil = 0;
  /** How many rounds have been too slow for their holds since the last that succeeded. */
  #lateRounds = 0;

  constructor(autocommit: Scope) {
    this.#handle = autocommit.handle;
    this.#autocommit = autocommit;
    this.#leases = new Deadlines(autocommit.cluster.runtime, (scope) => scope.timeUp(), { keepAlive: false });
    this.#handle.services.add(this);
  }

  /** Whether every partition's node is recent enough to take snapshots. */
  async areSupported(): Promise<boolean> {
    return (await openSessions(this.#handle.cluster)).every(hasViews);
  }

  /** Calls `use` with a snapshot, which ends when `use` does. */
  async run<R>(settings: SnapshotSettings, use: (scope: SnapshotScope) => R): Promise<Awaited<R>> {
    const scope = await this.#take(settings);
    try {
      return await use(scope);
    } finally {
      scope.finish();
    }
  }

  /** The views themselves end with their connections. */
  shutDown(): void {
    this.#leases.clear();
    this.#reject(this.#waiting, this.#handle.closed);
  }

  #take({ leaseMs, timeoutMs = DEFAULT_TIMEOUT_MS, signal }: SnapshotSettings): Promise<SnapshotScope> {
    this.#handle.checkOpen();
    signal?.throwIfAborted();
    let stopListening: (() => void) | undefined;
    return new Promise<SnapshotScope>((resolve, reject) => {
      const waiter = { leaseMs, deadline: this.#handle.cluster.runtime.now() + timeoutMs, resolve, reject };
      this.#waiting.add(waiter);
      if (signal) stopListening = onAbort(signal, () => this.#reject([waiter], signal.reason));
      if (!this.#running) inNoContext(() => void this.#runRounds());
    }).finally(() => stopListening?.());
  }

  async #runRounds(): Promise<void> {
    const { cluster } = this.#handle;
    this.#running = true;
    while (this.#waiting.size > 0) {
      let served: Iterable<Waiter> = this.#waiting;
      try {
        const restMs = this.#restUntil - cluster.runtime.now();
        if (restMs > 0) await cluster.sleep(restMs);
        if (this.#waiting.size === 0) break;
        const sessions = await openSessions(cluster);
        checkHaveViews(sessions);
        // Whoever calls from now on may have seen a commit that this round misses, and so waits for the next.
        const waiters = (served = [...this.#waiting]);
        if (waiters.length > 0) await this.#serve(waiters, sessions);
      } catch (error) {
        if (error instanceof SpaceError) cluster.noteFailure(error);
        this.#reject(served, error);
      }
    }
    this.#running = false;
  }

  async #serve(waiters: readonly Waiter[], sessions: readonly Session[]): Promise<void> {
    const { runtime } = this.#handle.cluster;
    const viewId = ++this.#lastViewId;
    const leaseMs = waiters.reduce((longest, waiter) => Math.max(longest, waiter.leaseMs), 0);
    const leasedUntil = runtime.now() + leaseMs;
    const outcome = await runRound(sessions, {
      viewId,
      leaseMs,
      // One late round may be chance. More of them mean a slow link or disk, which needs a longer hold.
      holdMs: Math.min(FIRST_HOLD_MS * 2 ** Math.max(0, this.#lateRounds - 1), MAX_HOLD_MS),
      timeoutMs: this.#handle.options.lockTimeoutMs,
      rest: (restMs) => this.#rest(restMs),
    }).catch((error: unknown) => {
      // A lost connection is dialled again by the next round, which fails for good if the partition stays away.
      if (hasCode(error, 'UNAVAILABLE') && sessions.some(({ connection }) => connection.closed)) return error;
      throw error;
    });
    if (outcome === 'opened') {
      this.#lateRounds = 0;
      return this.#share(new SharedView(viewId, sessions, leasedUntil), waiters);
    }
    if (outcome === 'late') this.#lateRounds++;
    this.#restUntil = Math.max(this.#restUntil, runtime.now()) + runtime.random() * JITTER_MS;
    const overdue = waiters.filter(({ deadline }) => deadline <= this.#restUntil);
    if (overdue.length === 0) return;
    const error = typeof outcome === 'string' ? notTaken(outcome) : outcome;
    this.#handle.cluster.noteFailure(error);
    this.#reject(overdue, error);
  }

  #share(view: SharedView, waiters: readonly Waiter[]): void {
    // This use of its own closes the view if all its callers have left meanwhile.
    view.retain();
    for (const waiter of waiters) {
      if (!this.#waiting.delete(waiter)) continue;
      const { leaseMs } = waiter;
      waiter.resolve(
        new SnapshotScope({ autocommit: this.#autocommit, view, leases: this.#leases, leaseMs }),
      );
    }
    view.release();
  }

  #rest(restMs: number): void {
    this.#restUntil = Math.max(this.#restUntil, this.#handle.cluster.runtime.now() + restMs);
  }

  #reject(waiters: Iterable<Waiter>, error: unknown): void {
    for (const waiter of waiters) if (this.#waiting.delete(waiter)) waiter.reject(error);
  }
}

function notTaken(outcome: 'refused' | 'late'): SpaceError {
  const why =
    outcome === 'refused'
      ? 'other snapshots have been holding up the writers too much'
      : 'the partitions were too slow to answer for all to be held at one moment';
  return new SpaceError('UNAVAILABLE', `No snapshot could be taken, because ${why}; try again.`);
}
