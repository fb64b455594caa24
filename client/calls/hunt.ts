/**
 * Gets something from whichever partition has it, and from that one only. All partitions are watched,
 * which changes nothing; then one that has a match is tried, one at a time. A partition tells only one
 * watcher of each entry, and passes it on to the next when that watch is cancelled.
 */
import { hasCode } from '../../space/model/errors.js';
import type { Filter } from '../../space/model/filter.js';
import type { Entry } from '../../space/model/values.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { type Access, Find, FindFlag, TxFlag } from '../../space/protocol/data-messages.js';
import type { Cluster } from '../cluster.js';
import type { Sending, Started, Task } from './task.js';

export interface Queued<R> extends Started<R> {
  markOnlyWait(): void;
}

export interface Quarry<R> {
  readonly partitions: readonly number[];
  readonly filter: Filter;
  readonly access: Access;
  /** The FindFlags that say what to wait for. */
  readonly flags: number;
  /** It waits behind the hunts that its handle began before it. Only for those whose attempts are brief. */
  readonly keepsPlace?: boolean;
  /** Told of a partition that can't be reached. If given, the hunt goes on, and keeps trying it. */
  readonly unreachable?: (error: unknown) => Promise<void>;
  /** Tries a partition without waiting. Gives undefined if it has nothing after all. */
  attempt(partition: number): Promise<R | undefined>;
  /**
   * For a call that waits for locks: tries a partition that has reported a match, and joins the lock's queue if the
   * match is held again. A watch takes no lock, so whoever is next in that queue would get there first every time.
   */
  readonly queueAt?: ((partition: number) => Queued<R | undefined>) | undefined;
}

type Report = { partition: number } & ({ found: boolean } | { error: unknown });

const isNews = (report: Report): boolean => !('found' in report) || report.found;

const lines = new WeakMap<Cluster, Promise<void>>();

/** Guesses go to different partitions and come back in any order, so hunts line up to start their watches. */
function joinLine(cluster: Cluster): { ahead: Promise<void> | undefined; leave(): void } {
  const ahead = lines.get(cluster);
  let leave!: () => void;
  lines.set(cluster, new Promise((resolve) => (leave = () => resolve(ahead))));
  return { ahead, leave };
}

export async function hunt<R>(task: Task, quarry: Quarry<R>): Promise<R | undefined> {
  const { partitions } = quarry;
  const { cluster } = task.scope;
  task.remainingMs();
  // When there is plenty, a guess saves the watch. It also keeps any partition from being left to wait.
  const guess = cluster.anyOf(partitions);
  const place = quarry.keepsPlace ? joinLine(cluster) : undefined;
  try {
    // One that was made together with a waiting take must not snatch the entry that is meant for that.
    const lucky = cluster.channel(guess).open && !task.passesWaiter ? await quarry.attempt(guess) : undefined;
    if (lucky !== undefined) return lucky;
    if (place) await place.ahead;
  } finally {
    place?.leave();
  }

  const watches = new Watches(task, quarry);
  /** The partitions that had nothing. An entry that is gone from another may have moved to one of them. */
  const empty: number[] = [];
  let failure: { error: unknown } | undefined;
  try {
    for (const partition of partitions) watches.start(partition);
    for (let report = await watches.next(); report; report = await watches.next()) {
      const { partition } = report;
      if ('found' in report) {
        if (!report.found) {
          empty.push(partition);
          continue;
        }
        const result = await (quarry.queueAt
          ? watches.untilNews(quarry.queueAt(partition))
          : quarry.attempt(partition));
        if (result !== undefined) {
          if (quarry.queueAt && task.scope.isolation) await watches.conclude();
          return result;
        }
        for (const again of [partition, ...empty.splice(0)]) watches.start(again);
      } else if (hasCode(report.error, 'LOCK_TIMEOUT')) {
        failure = report;
      } else if (report.error instanceof ConnectionError && quarry.unreachable) {
        watches.startAfter(quarry.unreachable(report.error), partition);
      } else if (report.error instanceof ConnectionError && report.error.sent && task.remainingMs() > 0) {
        watches.start(partition);
      } else {
        throw report.error;
      }
    }
  } finally {
    watches.cancel();
  }
  if (failure) throw failure.error;
  return undefined;
}

class Watches {
  readonly #task: Task;
  readonly #quarry: Quarry<unknown>;
  readonly #latest = new Map<number, Sending<Entry[], boolean>>();
  readonly #reports: Report[] = [];
  #running = 0;
  #cancelled = false;
  #wake: (() => void) | undefined;
  #queued: Queued<unknown> | undefined;

  constructor(task: Task, quarry: Quarry<unknown>) {
    this.#task = task;
    this.#quarry = quarry;
  }

  start(partition: number): void {
    const { filter, access, flags } = this.#quarry;
    const task = this.#task;
    this.#latest.get(partition)?.cancel();
    const peek = flags | FindFlag.peek | FindFlag.scattered;
    const watch = task.request(
      partition,
      Find,
      [filter, access, peek, 1, null],
      (entries) => entries.length > 0,
    );
    watch.flags = TxFlag.tentative;
    this.#latest.set(partition, watch);
    this.#running++;
    watch.start(task.scope).promise.then(
      (found) => this.#report({ partition, found }),
      (error: unknown) => this.#report({ partition, error }),
    );
  }

  startAfter(pause: Promise<void>, partition: number): void {
    this.#running++;
    void pause.then(() => {
      this.#running--;
      if (!this.#cancelled) this.start(partition);
    });
  }

  /** Undefined when no watch is left. */
  async next(): Promise<Report | undefined> {
    if (this.#reports.length === 0 && this.#running > 0) {
      const woken = new Promise<void>((wake) => (this.#wake = wake));
      const unanswered =
        !this.#cancelled && this.#task.turn && [...this.#latest.values()].filter(({ settled }) => !settled);
      // One that has been answered, and is yet to report, may well lead on.
      if (unanswered && unanswered.length === this.#running) this.#task.turn!.dependsOn(unanswered);
      this.#noteOnlyWait();
      await woken;
    }
    return this.#reports.shift();
  }

  /** Gives a request's answer. It is called off as soon as a watch has a match or a failure to report. */
  untilNews<R>(queued: Queued<R>): Promise<R> {
    this.#queued = queued;
    if (this.#reports.some(isNews)) queued.cancel();
    this.#noteOnlyWait();
    return queued.promise.finally(() => (this.#queued = undefined));
  }

  cancel(): void {
    this.#cancelled = true;
    for (const watch of this.#latest.values()) watch.cancel();
  }

  /** One that waited for a lock may have been a deadlock's victim, and then it is this call that must say so. */
  async conclude(): Promise<void> {
    this.cancel();
    for (let report = await this.next(); report; report = await this.next()) {
      const error = 'error' in report ? report.error : undefined;
      if (hasCode(error, 'DEADLOCK') || hasCode(error, 'TRANSACTION_ABORTED')) throw error;
    }
  }

  /** While other partitions may yet answer, a wait for a lock counts towards a deadlock only after a long while. */
  #noteOnlyWait(): void {
    if (!this.#quarry.queueAt || !this.#task.scope.isolation || this.#cancelled || this.#reports.some(isNews))
      return;
    if (this.#running !== (this.#queued ? 0 : 1)) return;
    for (const request of this.#queued ? [this.#queued] : this.#latest.values()) request.markOnlyWait();
  }

  #report(report: Report): void {
    this.#running--;
    this.#reports.push(report);
    if (isNews(report)) this.#queued?.cancel();
    else if (this.#queued) this.#noteOnlyWait();
    this.#wake?.();
  }
}
