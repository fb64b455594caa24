/**
 * Gets an entry from whichever partition has one, and from that partition only. It first tries one partition at
 * random. Then it watches them all, with peeks that wait for a match and change nothing, and tries each that reports
 * one. A partition tells only one watcher of each entry, and tells the next when that watch is cancelled.
 */
import { hasCode } from '../../space/model/errors.js';
import type { Entry } from '../../space/model/values.js';
import { ConnectionError } from '../../space/protocol/connection.js';
import { Find, FindFlag, type FindQuery } from '../../space/protocol/data-messages.js';
import type { Call } from '../calls/call.js';
import type { Cancellable, Request } from '../calls/request.js';
import type { Cluster } from '../cluster/cluster.js';

/** A request that waits in the queue of a lock. */
export interface LockWait<R> extends Cancellable<R> {
  markOnlyWait(): void;
}

export interface Search<R> {
  readonly partitions: readonly number[];
  /** What to watch for. Its flags say how long a watch waits. */
  readonly query: Pick<FindQuery, 'filter' | 'access' | 'flags'>;
  /** Its watches start after those of the handle's earlier searches. This suits only a search whose tries are brief. */
  readonly inOrderOfArrival?: boolean;
  /** If this is given, the search goes on without a partition that is away, and watches it again after the promise. */
  readonly unreachable?: (error: unknown) => Promise<void>;
  /** Tries a partition without waiting. It gives undefined if the partition has nothing after all. */
  tryNow(partition: number): Promise<R | undefined>;
  /**
   * A call that waits for locks gives this too. It tries a partition that has reported a match, and joins the lock's
   * queue if the match is held again. A watch takes no lock, so whoever is next in that queue would always win.
   */
  readonly waitForLock?: ((partition: number) => LockWait<R | undefined>) | undefined;
}

type Report = { partition: number } & ({ found: boolean } | { error: unknown });

/** Whether the report gives the search something to do. */
const isNews = (report: Report): boolean => !('found' in report) || report.found;

const lines = new WeakMap<Cluster, Promise<void>>();

/** First tries go to different partitions and come back in any order, so searches line up to start their watches. */
function joinLine(cluster: Cluster): { ahead: Promise<void> | undefined; leave(): void } {
  const ahead = lines.get(cluster);
  let leave!: () => void;
  lines.set(cluster, new Promise((resolve) => (leave = () => resolve(ahead))));
  return { ahead, leave };
}

export async function findAnywhere<R>(call: Call, search: Search<R>): Promise<R | undefined> {
  const { partitions } = search;
  const { cluster } = call.scope;
  call.remainingMs();
  // When there are plenty of matches, this saves the watches. Being random, it also leaves no partition out.
  const guess = cluster.anyOf(partitions);
  const place = search.inOrderOfArrival ? joinLine(cluster) : undefined;
  try {
    // A call that was made right after a waiting take must not snatch the entry that is meant for that take.
    const found = cluster.session(guess).open && !call.passesWaiter ? await search.tryNow(guess) : undefined;
    if (found !== undefined) return found;
    if (place) await place.ahead;
  } finally {
    place?.leave();
  }

  const watches = new Watches(call, search);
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
        const result = await (search.waitForLock
          ? watches.untilNews(search.waitForLock(partition))
          : search.tryNow(partition));
        if (result !== undefined) {
          if (search.waitForLock && call.scope.isolation) await watches.finish();
          return result;
        }
        for (const again of [partition, ...empty.splice(0)]) watches.start(again);
      } else if (hasCode(report.error, 'LOCK_TIMEOUT')) {
        failure = report;
      } else if (report.error instanceof ConnectionError && search.unreachable) {
        watches.startAfter(search.unreachable(report.error), partition);
      } else if (report.error instanceof ConnectionError && report.error.sent && call.remainingMs() > 0) {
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
  readonly #call: Call;
  readonly #search: Search<unknown>;
  readonly #latest = new Map<number, Request<Entry[]>>();
  readonly #reports: Report[] = [];
  #running = 0;
  #cancelled = false;
  #wake: (() => void) | undefined;
  #lockWait: LockWait<unknown> | undefined;

  constructor(call: Call, search: Search<unknown>) {
    this.#call = call;
    this.#search = search;
  }

  start(partition: number): void {
    const { filter, access, flags } = this.#search.query;
    this.#latest.get(partition)?.cancel();
    const peek = {
      filter,
      access,
      flags: flags | FindFlag.peek | FindFlag.scattered,
      limit: 1,
      ordering: null,
    };
    const watch = this.#call.askTentatively(partition, Find, peek);
    this.#latest.set(partition, watch);
    this.#running++;
    watch.promise.then(
      (entries) => this.#report({ partition, found: entries.length > 0 }),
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

  /** Gives the next report, or undefined when no watch is left. */
  async next(): Promise<Report | undefined> {
    if (this.#reports.length === 0 && this.#running > 0) {
      const woken = new Promise<void>((wake) => (this.#wake = wake));
      const unanswered =
        !this.#cancelled && this.#call.turn && [...this.#latest.values()].filter(({ settled }) => !settled);
      // The call isn't waiting if a watch has been answered and is yet to report.
      if (unanswered && unanswered.length === this.#running) this.#call.turn!.dependsOn(unanswered);
      this.#noteOnlyWait();
      await woken;
    }
    return this.#reports.shift();
  }

  /** Gives a request's answer. It is cancelled as soon as a watch has a match or a failure to report. */
  untilNews<R>(lockWait: LockWait<R>): Promise<R> {
    this.#lockWait = lockWait;
    if (this.#reports.some(isNews)) lockWait.cancel();
    this.#noteOnlyWait();
    return lockWait.promise.finally(() => (this.#lockWait = undefined));
  }

  cancel(): void {
    this.#cancelled = true;
    for (const watch of this.#latest.values()) watch.cancel();
  }

  /** Ends the watches. One that waited for a lock may have been a deadlock's victim, and then this call must say so. */
  async finish(): Promise<void> {
    this.cancel();
    for (let report = await this.next(); report; report = await this.next()) {
      const error = 'error' in report ? report.error : undefined;
      if (hasCode(error, 'DEADLOCK') || hasCode(error, 'TRANSACTION_ABORTED')) throw error;
    }
  }

  /**
   * Tells a partition when its wait for a lock is all that the call has left. Until then another partition may yet
   * answer, so the wait counts towards a deadlock only after a long while.
   */
  #noteOnlyWait(): void {
    if (
      !this.#search.waitForLock ||
      !this.#call.scope.isolation ||
      this.#cancelled ||
      this.#reports.some(isNews)
    )
      return;
    if (this.#running !== (this.#lockWait ? 0 : 1)) return;
    for (const request of this.#lockWait ? [this.#lockWait] : this.#latest.values()) request.markOnlyWait();
  }

  #report(report: Report): void {
    this.#running--;
    this.#reports.push(report);
    if (isNews(report)) this.#lockWait?.cancel();
    else if (this.#lockWait) this.#noteOnlyWait();
    this.#wake?.();
  }
}
