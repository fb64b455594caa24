/** The link to a partition in this process. Nothing is encoded, and most calls are answered before `send` returns. */
import { ChurnMap } from '../../space/model/churn-map.js';
import type { SpaceError } from '../../space/model/errors.js';
import {
  type Connection,
  ConnectionError,
  type Endpoint,
  type Link,
  type Reply,
  type ReplySink,
} from '../../space/protocol/connection.js';
import { type Message, PROTOCOL_MINOR } from '../../space/protocol/message.js';
import { Cancel } from '../../space/protocol/session-messages.js';
import { STALL_NOTICE_MS } from '../../space/protocol/timing.js';

export interface LocalPartition {
  readonly history: string;
  accept(key: string, replies: ReplySink): Endpoint;
}

interface Pending {
  readonly kind: Message;
  readonly reply: Reply;
  /** The call's timeout, less the time for which it has been stalled. */
  leftMs: number;
}

export class DirectLink implements Link, Connection, ReplySink {
  readonly direct = true;
  readonly minor = PROTOCOL_MINOR;
  readonly frameBytes = Infinity;
  readonly #key: string;
  readonly #partition: () => LocalPartition;
  #endpoint: Endpoint | undefined;
  #failure: SpaceError | undefined;
  #lastId = 0;
  /** The latest call. Most are answered at once, so it is put in `#waiting` only if it turns out to wait. */
  #latest: Pending | undefined;
  readonly #waiting = new ChurnMap<number, Pending>();

  /**
   * `partition` isn't called until the link is first used, so that partitions can be linked to each other.
   */
  constructor(key: string, partition: () => LocalPartition) {
    this.#key = key;
    this.#partition = partition;
  }

  get closed(): boolean {
    return this.#failure !== undefined;
  }

  get history(): string {
    return this.#partition().history;
  }

  connection(): Connection {
    return this;
  }

  send<A, R>(kind: Message<A, R>, args: A, reply: Reply<R>, timeoutMs = Infinity): number {
    if (this.#failure) {
      reply.reject(this.#failure);
      return 0;
    }
    this.#fileLatest();
    this.#latest = { kind, reply, leftMs: timeoutMs };
    const callId = ++this.#lastId;
    this.#open().handle(callId, kind, args);
    return callId;
  }

  post<A>(kind: Message<A>, args: A): void {
    if (!this.#failure) this.#open().handle(0, kind, args);
  }

  resolve(callId: number, result: unknown): void {
    const call = this.#take(callId);
    call?.reply.resolve(call.kind.result.unpack(result));
  }

  reject(callId: number, error: SpaceError): void {
    this.#take(callId)?.reply.reject(error);
  }

  /**
   * Fails the calls that have been stalled for longer than their timeouts. Reading the clock would slow every
   * call, so a timeout is counted from the first notice of a stall that the call sees.
   */
  stalled(reason: string): void {
    this.#fileLatest();
    for (const callId of this.#waiting.keys()) {
      const call = this.#waiting.get(callId);
      if (!call || (call.leftMs -= STALL_NOTICE_MS) >= -STALL_NOTICE_MS) continue;
      this.#waiting.delete(callId);
      this.post(Cancel, { callId });
      call.reply.reject(new ConnectionError(reason, { sent: true }));
    }
  }

  close(error: SpaceError): Promise<void> {
    this.#failure ??= error;
    this.#endpoint?.close();
    for (const callId of [...this.#waiting.keys(), this.#lastId]) this.reject(callId, error);
    return Promise.resolve();
  }

  #open(): Endpoint {
    return (this.#endpoint ??= this.#partition().accept(this.#key, this));
  }

  #fileLatest(): void {
    if (this.#latest) this.#waiting.set(this.#lastId, this.#latest);
    this.#latest = undefined;
  }

  #take(callId: number): Pending | undefined {
    const isLatest = callId === this.#lastId && this.#latest !== undefined;
    const call = isLatest ? this.#latest : this.#waiting.get(callId);
    if (isLatest) this.#latest = undefined;
    else this.#waiting.delete(callId);
    return call;
  }
}
