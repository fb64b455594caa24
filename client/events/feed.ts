/** The events of one subscription from one partition. It polls, and subscribes again after a lost connection. */
import type { Filter } from '../../space/model/filter.js';
import { type Connection, ConnectionError, ask } from '../../space/protocol/connection.js';
import {
  type EventData,
  type EventKind,
  Poll,
  Subscribe,
  Unsubscribe,
} from '../../space/protocol/session-messages.js';
import type { Cluster } from '../cluster/cluster.js';
import type { AnyType } from '../types/entry-type.js';

export interface FeedOptions {
  readonly type: AnyType;
  readonly filter: Filter;
  readonly kinds: EventKind[];
  readonly initial: boolean;
  readonly keysOnly: boolean;
}

/** The feed waits for each of these before it goes on. None may reject. */
export interface Consumer {
  events(events: EventData[]): Promise<void> | void;
  /** Events were missed. All that follow will come. */
  gap(): Promise<void> | void;
  /** The connection is lost. A gap follows when it is back. */
  lost(): void;
  /** Subscribing again failed, for another reason than that the partition is away. It will be tried again. */
  failed(error: unknown): void;
}

let lastId = 0;

export class Feed {
  readonly #id = ++lastId;
  readonly #cluster: Cluster;
  readonly #partition: number;
  readonly #options: FeedOptions;
  #connection: Connection | undefined;
  #closed = false;

  constructor(cluster: Cluster, partition: number, options: FeedOptions) {
    this.#cluster = cluster;
    this.#partition = partition;
    this.#options = options;
  }

  async subscribe(initial = this.#options.initial): Promise<void> {
    const { type, filter, kinds, keysOnly } = this.#options;
    const session = this.#cluster.session(this.#partition);
    session.define(type);
    this.#connection = session.connection;
    await ask(
      session.connection,
      Subscribe,
      { subscriptionId: this.#id, typeId: type.typeId, filter, kinds, initial, keysOnly },
      Infinity,
    );
  }

  /** Runs until the feed is closed. */
  async deliver(consumer: Consumer): Promise<void> {
    while (this.#running) {
      const batch = await ask(this.#connection!, Poll, { subscriptionId: this.#id }, Infinity).catch(
        () => undefined,
      );
      if (!this.#running) return;
      if (!batch) {
        consumer.lost();
        await this.#resubscribe(consumer);
      }
      if (this.#running && (!batch || batch.gap)) await consumer.gap();
      if (batch) await consumer.events(batch.events);
    }
  }

  close(): void {
    if (!this.#closed) this.#connection?.post(Unsubscribe, { subscriptionId: this.#id });
    this.#closed = true;
  }

  get #running(): boolean {
    return !this.#closed && !this.#cluster.closed;
  }

  async #resubscribe(consumer: Consumer): Promise<void> {
    for (let reported = false; this.#running; await this.#cluster.sleep(reported ? 1000 : 50)) {
      try {
        return await this.subscribe(false);
      } catch (error) {
        if (error instanceof ConnectionError || reported || !this.#running) continue;
        reported = true;
        consumer.failed(error);
      }
    }
  }
}

/** Opens a feed from each of these partitions, or from none if one of them can't be reached. */
export async function openFeeds(
  cluster: Cluster,
  partitions: readonly number[],
  options: FeedOptions,
): Promise<Feed[]> {
  const feeds = partitions.map((partition) => new Feed(cluster, partition, options));
  try {
    await Promise.all(feeds.map((feed) => feed.subscribe()));
    if (cluster.closed) throw cluster.closed;
    return feeds;
  } catch (error) {
    for (const feed of feeds) feed.close();
    throw error;
  }
}
