import { type SpaceError, closedError, isOutage } from '../../space/model/errors.js';
import { isFullNode } from '../../space/model/limits.js';
import { partitionOf } from '../../space/model/routing.js';
import type { Runtime, Timer } from '../../space/model/runtime.js';
import type { Id } from '../../space/model/values.js';
import { type Link, ask } from '../../space/protocol/connection.js';
import type { Message } from '../../space/protocol/message.js';
import { CancelAll } from '../../space/protocol/session-messages.js';
import { Session } from './session.js';

/** The partitions of a space, as one handle or manager reaches them. */
export class Cluster {
  /** The index of each partition. */
  readonly all: readonly number[];
  readonly runtime: Runtime;
  /** Whether another node takes over when a partition's primary is lost. */
  readonly replicated: boolean;
  /** The error that calls fail with, once it has been closed. */
  closed: SpaceError | undefined;
  readonly #links: readonly Link[];
  readonly #sessions: (Session | undefined)[] = [];
  readonly #sleepers = new Map<Timer, () => void>();
  readonly #failures = new WeakSet<Error>();

  constructor(links: readonly Link[], runtime: Runtime, options = { replicated: false }) {
    this.replicated = options.replicated;
    this.all = links.map((_, index) => index);
    this.runtime = runtime;
    this.#links = links;
  }

  partitionOf(routing: Id): number {
    return partitionOf(routing, this.all.length);
  }

  /**
   * One of these partitions, for work that any could do. It is drawn at random, since calls that took turns
   * could fall into step with the number of partitions, and leave one of them out for good.
   */
  anyOf(partitions: readonly number[]): number {
    return partitions[Math.floor(this.runtime.random() * partitions.length)]!;
  }

  /** Whether the partition has accepted a connection that still stands. */
  isOpen(partition: number): boolean {
    return this.#sessions[partition]?.open ?? false;
  }

  /** Each error that a call fails with must pass through here, so that `isCauseOf` can recognise it later. */
  noteFailure(error: SpaceError): void {
    if (isOutage(error) || isFullNode(error)) this.#failures.add(error);
  }

  /** Whether the error, or what caused it, says that a partition of this space is away or full. */
  isCauseOf(error: unknown): boolean {
    for (let depth = 0; error instanceof Error && depth < 10; error = error.cause, depth++)
      if (this.#failures.has(error)) return true;
    return false;
  }

  session(partition: number): Session {
    let session = this.#sessions[partition];
    if (!session || session.connection.closed) {
      session = this.#sessions[partition] = new Session(this.#links[partition]!.connection(), this.runtime);
    }
    return session;
  }

  ask<A, R>(partition: number, kind: Message<A, R>, args: NoInfer<A>, timeoutMs?: number): Promise<R> {
    return ask(this.session(partition).connection, kind, args, timeoutMs);
  }

  /** Makes every call that is waiting at a partition fail with `CLOSED`. */
  cancelWaitingCalls(): void {
    for (const session of this.#sessions) session?.connection.post(CancelAll, {});
  }

  /** The sleep ends early if the cluster is closed. */
  sleep(delayMs: number): Promise<void> {
    if (this.closed) return Promise.resolve();
    return new Promise((resolve) => {
      const timer = this.runtime.setTimer(delayMs, () => (this.#sleepers.delete(timer), resolve()));
      this.#sleepers.set(timer, resolve);
    });
  }

  async close(error = closedError()): Promise<void> {
    this.closed ??= error;
    for (const [timer, wake] of this.#sleepers) {
      timer.cancel();
      wake();
    }
    for (const session of this.#sessions) session?.flush();
    await Promise.all(this.#links.map((link) => link.close(error)));
  }
}
