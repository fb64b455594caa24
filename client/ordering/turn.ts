import type { Runtime, Timer } from '../../space/model/runtime.js';
import type { Connection } from '../../space/protocol/connection.js';
import { Cancel } from '../../space/protocol/session-messages.js';

/**
 * A call that has had no answer for a second counts as waiting, since a partition may have stopped answering. That
 * second is counted in timer ticks, so that a busy event loop, which reads no answers, doesn't use it up.
 */
const TICK_MS = 250;
const MAX_SILENT_TICKS = 4;

export interface SentRequest {
  readonly connection: Connection | undefined;
  readonly settled: boolean;
}

/** One call's place in the order, from when it is made until it has finished. */
export class Turn {
  finished = false;
  /** It waits for a lock or a match, or behind a call that does. */
  waiting = false;
  /** It may be waiting for a match, which a later call of the same caller's may be about to write. */
  blocking: boolean;
  /** The functions to run when it has finished or has begun to wait. */
  readonly #followers = new Set<() => void>();
  readonly #runtime: Runtime;
  readonly #stalled: () => void;
  #groups: (readonly SentRequest[])[] = [];
  #timer: Timer | undefined;
  #running = false;
  #silentTicks = 0;

  constructor(runtime: Runtime, { blocking = false }: { blocking?: boolean }, stalled: () => void) {
    this.blocking = blocking;
    this.#runtime = runtime;
    this.#stalled = stalled;
  }

  /** It has begun and then had to wait. It counts as waiting from then on. */
  get parked(): boolean {
    return this.#running && this.waiting;
  }

  /** One of its requests has been answered. */
  noteAnswer(): void {
    this.#silentTicks = 0;
  }

  /** The call can't go on until one of these requests is answered. If they are all parked, it is waiting. */
  dependsOn(requests: readonly SentRequest[]): void {
    if (this.waiting) return;
    if (this.#followers.size > 0) return this.#probe(requests);
    this.#groups = this.#groups.filter((group) => !group.some(({ settled }) => settled));
    this.#groups.push(requests);
  }

  follow(follower: () => void): void {
    this.#followers.add(follower);
    if (this.waiting) return;
    this.#watchForSilence();
    for (const group of this.#groups.splice(0)) this.#probe(group);
  }

  unfollow(follower: () => void): void {
    this.#followers.delete(follower);
  }

  begin(): void {
    this.#running = true;
    this.waiting = false;
    if (this.#followers.size > 0) this.#watchForSilence();
  }

  enter(state: 'waiting' | 'finished'): void {
    if (this.finished || this[state]) return;
    this[state] = true;
    this.#timer?.cancel();
    const followers = [...this.#followers];
    this.#followers.clear();
    for (const follower of followers) follower();
  }

  #watchForSilence(): void {
    if (!this.#running || this.#timer || this.waiting) return;
    this.#timer = this.#runtime.setTimer(TICK_MS, () => {
      this.#timer = undefined;
      if (++this.#silentTicks < MAX_SILENT_TICKS) return this.#watchForSilence();
      this.enter('waiting');
      this.#stalled();
    });
    this.#timer.keepAlive(false);
  }

  /**
   * Finds out whether these requests are parked, by sending a harmless one behind each. A partition answers in order
   * all that it doesn't park, so if the later request is answered first, the earlier one is parked.
   */
  #probe(requests: readonly SentRequest[]): void {
    let left = requests.length;
    const resolve = (): void => {
      if (--left === 0 && !requests.some(({ settled }) => settled)) this.enter('waiting');
    };
    if (requests.some(({ settled }) => settled)) return;
    for (const { connection } of requests) connection?.send(Cancel, { callId: 0 }, { resolve, reject() {} });
  }
}
