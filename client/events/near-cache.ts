/**
 * A local copy of the entries that were last read by id. A value is cached only if nothing invalidated
 * its key while it was being fetched, and only while its partition's events are known to be coming.
 */
import { LRUCache } from 'lru-cache';
import { SpaceError } from '../../space/model/errors.js';
import { checkArgument, checkOptions, wholeNumber } from '../../space/model/options.js';
import type { Entry, Id } from '../../space/model/values.js';
import { Stopwatch } from '../../space/model/wall-clock.js';
import { Fetch } from '../../space/protocol/data-messages.js';
import { EVENT_KINDS } from '../../space/protocol/session-messages.js';
import { type Address, addressOf } from '../calls/by-id.js';
import { type ById, type CallOptions, RULES } from '../calls/options.js';
import { ownEntry, routed } from '../calls/plan.js';
import { Task } from '../calls/task.js';
import { type AnyType, checkType } from '../entry-type.js';
import type { Copy, Handle, Service } from '../handle.js';
import { type Feed, openFeeds } from './feed.js';

export interface NearCacheOptions {
  /** How many entries it holds at most. */
  readonly max: number;
}

export interface NearCache<T, Routed extends boolean = boolean> extends AsyncDisposable {
  /** The committed entry, or null. It may lag another handle's change by the time that an event takes to arrive. */
  get(id: Id, ...options: ById<Routed, CallOptions>): Promise<T | null>;
  /** How many ids it holds an answer for. */
  readonly size: number;
  close(): Promise<void>;
}

const MAX = wholeNumber(1, 2 ** 24);

interface Cached {
  readonly entry: Entry | null;
  /** What was left of its lease, and the time since it was asked for. */
  readonly leaseMs: number;
  readonly asked: Stopwatch;
}

export async function openNearCache(
  handle: Handle,
  type: unknown,
  options: NearCacheOptions,
): Promise<NearCache<unknown>> {
  checkType('nearCache', type);
  checkOptions('nearCache', options, { max: MAX });
  checkArgument('nearCache', 'max', (options as NearCacheOptions | undefined)?.max, MAX);
  const { cluster, gate } = handle;
  const open = (): Promise<Feed[]> =>
    openFeeds(cluster, cluster.all, {
      type,
      filter: ['and', []],
      kinds: [...EVENT_KINDS],
      initial: false,
      keysOnly: true,
    });
  return new LocalCopy(handle, type, options.max, await gate.pass([type], undefined, open));
}

class LocalCopy implements NearCache<unknown>, Copy, Service {
  readonly #handle: Handle;
  readonly #type: AnyType;
  readonly #feeds: readonly Feed[];
  readonly #entries: LRUCache<Id, Cached>;
  /** The latest fetch of each key that is under way. An invalidation removes it, and then its answer isn't kept. */
  readonly #fetches = new Map<Id, object>();
  /** The partitions whose events aren't arriving. */
  readonly #deaf = new Set<number>();
  #closed = false;

  constructor(handle: Handle, type: AnyType, max: number, feeds: readonly Feed[]) {
    this.#handle = handle;
    this.#type = type;
    this.#feeds = feeds;
    this.#entries = new LRUCache({ max });
    handle.services.add(this);
    handle.copies.add(this);
    feeds.forEach((feed, partition) => {
      void feed.deliver({
        events: (events) =>
          events.forEach(([, entry]) => this.invalidate(type.name, type.shape.keyOf(entry))),
        gap: () => (this.#deaf.delete(partition), this.#empty()),
        lost: () => (this.#deaf.add(partition), this.#empty()),
        failed: (error) => handle.report(error),
      });
    });
  }

  get size(): number {
    return this.#entries.size;
  }

  async get(id: Id, options?: CallOptions & { routing?: Id }): Promise<unknown> {
    const { plain } = this.#handle;
    if (this.#closed)
      throw this.#handle.closed ?? new SpaceError('CLOSED', 'The near cache has been closed.');
    checkOptions('get', options, RULES.byId);
    options?.signal?.throwIfAborted();
    const address = addressOf(plain, this.#type, id, options?.routing);
    // While earlier calls are held at the gate, a change among them hasn't invalidated anything yet.
    const cached = this.#handle.gate.isOpenTo(this.#type) ? this.#entries.get(address.key) : undefined;
    if (cached && (cached.leaseMs === Infinity || cached.asked.elapsedMs < cached.leaseMs))
      return ownEntry(cached.entry);
    const fetch = (): Promise<Entry | null> => this.#fetch(address, options ?? {});
    return ownEntry(
      await (this.#handle.gate.isOpenTo(this.#type) ? fetch() : this.#handle.gate.pass([], undefined, fetch)),
    );
  }

  invalidate(type: string, key: Id | undefined): void {
    if (type !== this.#type.name) return;
    if (key === undefined) return this.#empty();
    this.#entries.delete(key);
    this.#fetches.delete(key);
  }

  close(): Promise<void> {
    this.shutDown();
    return Promise.resolve();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  shutDown(): void {
    this.#closed = true;
    this.#handle.services.delete(this);
    this.#handle.copies.delete(this);
    for (const feed of this.#feeds) feed.close();
    this.#empty();
  }

  #empty(): void {
    if (this.#entries.size > 0) this.#entries.clear();
    this.#fetches.clear();
  }

  async #fetch(
    { id, routing, partition, key }: Address,
    { timeout, signal }: CallOptions,
  ): Promise<Entry | null> {
    const { plain, cluster, lockTimeoutMs } = this.#handle;
    const task = new Task(plain, this.#type, timeout ?? lockTimeoutMs, signal);
    const asked = new Stopwatch(cluster.runtime);
    this.#fetches.set(key, task);
    try {
      const found = await routed(partition, Fetch, [id, routing], (answer) => answer).run(
        task,
        task.timeoutMs,
      );
      const entry = ownEntry(found?.[0] ?? null);
      if (this.#fetches.get(key) === task && !this.#deaf.has(partition)) {
        this.#entries.set(key, { entry, leaseMs: found?.[1] ?? Infinity, asked });
      }
      return entry;
    } finally {
      if (this.#fetches.get(key) === task) this.#fetches.delete(key);
    }
  }
}
