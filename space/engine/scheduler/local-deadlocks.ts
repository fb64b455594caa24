/**
 * Finds the deadlocks that lie within this partition. Each is found in the step that closes it, unless the
 * waits around it are very many. Those are searched a little later, for all new waits at once, so that a
 * burst of waits doesn't cost a long search each.
 */
import type { Runtime, Timer } from '../../model/runtime.js';
import type { WorkQueue } from '../state/work-queue.js';
import { Call } from '../state/call.js';
import type { Txn } from '../state/txn.js';
import { resolve } from '../locks/deadlock.js';
import { type LocalDependency, WaitWalk } from './wait-graph.js';

/** How many waits and holders a search looks at in the step that may have closed a cycle. */
const QUICK_STEPS = 1000;
/** A later search goes on finding victims for about this long, and then lets other work in. */
const THOROUGH_STEPS = 30_000;
const PAUSE_MS = 10;

export class LocalDeadlocks {
  readonly #runtime: Runtime;
  readonly #deadlockChecks: WorkQueue['deadlockChecks'];
  readonly #postponed = new Set<Txn>();
  #timer: Timer | undefined;
  /** While it is positive, searches go to their end. */
  #thoroughSteps = 0;
  #lastSteps = 0;

  constructor(runtime: Runtime, { deadlockChecks }: WorkQueue) {
    this.#runtime = runtime;
    this.#deadlockChecks = deadlockChecks;
  }

  /** Gives the wait that must give way next. When there is none, the work queue's checks are cleared. */
  next(): LocalDependency | undefined {
    const walk = new WaitWalk('partition');
    for (const suspect of this.#deadlockChecks) {
      if (suspect instanceof Call) walk.addBlockersOf(suspect);
      else walk.add(suspect);
    }
    const thorough = this.#thoroughSteps > 0;
    const finished = walk.run(thorough ? Infinity : QUICK_STEPS);
    if (thorough) this.#thoroughSteps -= this.#lastSteps = walk.steps;
    const found = finished && walk.waits.length > 1 ? resolve(walk.waits) : undefined;
    if (found) return found.wait;
    if (!finished) this.#postpone();
    this.#thoroughSteps = 0;
    this.#deadlockChecks.clear();
    return undefined;
  }

  close(): void {
    this.#timer?.cancel();
  }

  #postpone(): void {
    for (const suspect of this.#deadlockChecks) {
      const txn = suspect instanceof Call ? suspect.txn! : suspect;
      if (txn.waiting) this.#postponed.add(txn);
    }
    if (this.#timer) return;
    this.#timer = this.#runtime.setTimer(PAUSE_MS * (1 + this.#lastSteps / THOROUGH_STEPS), () => {
      this.#timer = undefined;
      for (const txn of this.#postponed) this.#deadlockChecks.add(txn);
      this.#postponed.clear();
      if (this.#deadlockChecks.size > 0) this.#thoroughSteps = THOROUGH_STEPS;
    });
    this.#timer.keepAlive(false);
  }
}
