/** The link to a partition in this process. Nothing is encoded, and most calls are answered before `send` returns. */
import { ChurnMap } from '../../space/model/churn-map.js';
import type { SpaceError } from '../../space/model/errors.js';
import type { Connection, Endpoint, Link, Reply, ReplySink } from '../../space/protocol/connection.js';
import { type Message, PROTOCOL_MINOR } from '../../space/protocol/message.js';

export interface LocalPartition {
  readonly history: string;
  accept(key: string, replies: ReplySink): Endpoint;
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
  /** The reply to the latest call stays out of the map unless that call has to wait. */
  #latest: Reply | undefined;
  readonly #waiting = new ChurnMap<number, Reply>();

  /** `partition` is first called on first use, so that partitions can be linked to each other. */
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

  send<A extends unknown[], R>(kind: Message<A, R>, args: A, reply: Reply<R>): number {
    if (this.#failure) {
      reply.reject(this.#failure);
      return 0;
    }
    if (this.#latest) this.#waiting.set(this.#lastId, this.#latest);
    this.#latest = reply;
    const callId = ++this.#lastId;
    this.#open().handle(callId, kind, args);
    return callId;
  }

  post<A extends unknown[]>(kind: Message<A>, args: A): void {
    if (!this.#failure) this.#open().handle(0, kind, args);
  }

  resolve(callId: number, result: unknown): void {
    this.#take(callId)?.resolve(result);
  }

  reject(callId: number, error: SpaceError): void {
    this.#take(callId)?.reject(error);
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

  #take(callId: number): Reply | undefined {
    const reply = callId === this.#lastId ? this.#latest : this.#waiting.get(callId);
    if (callId === this.#lastId) this.#latest = undefined;
    else this.#waiting.delete(callId);
    return reply;
  }
}
