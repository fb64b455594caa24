/**
 * A local copy of the entries that were last read by id. A value is cached only if nothing invalidated
 * its key while it was being fetched, and only while its partition's events are known to be coming.
 */
import { LRUCache } from 'lru-cache';
import { SpaceError } from '../../space/model/errors.js';
import { MATCH_ALL } from '../../space/model/filter.js';
import { checkArgument, checkOptions, wholeNumber } from '../../space/model/options.js';
import { type Entry, type Id, cloneEntry } from '../../space/model/values.js';
import { Stopwatch } from '../../space/model/wall-clock.js';
import { Fetch } from '../../space/protocol/data-messages.js';
import { EVENT_KINDS } from '../../space/protocol/session-messages.js';
import { Call, type CallOptions } from '../calls/call.js';
import type { Scope } from '../calls/scope.js';
import type { Cache, Handle, Service } from '../handle/handle.js';
import { type ById, RULES } from '../operations/options.js';
import { type Address, addressOf } from '../operations/routing.js';
import { type AnyType, checkType } from '../types/entry-type.js';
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
  /** What was left of its lease when it was fetched. `asked` has been running since just before that. */
  readonly leaseMs: number;
  readonly asked: Stopwatch;
}

export async function openNearCache(
  scope: Scope,
  type: unknown,
  options: NearCacheOptions,
): Promise<NearCache<unknown>> {
  checkType('nearCache', type);
  checkOptions('nearCache', options, { max: MAX });
  checkArgument('nearCache', 'max', (options as NearCacheOptions | undefined)?.max, MAX);
  const { cluster, startQueue } = scope.handle;
  const open = (): Promise<Feed[]> =>
    openFeeds(cluster, cluster.all, {
      type,
      filter: MATCH_ALL,
      kinds: [...EVENT_KINDS],
      initial: false,
      keysOnly: true,
    });
  return new LruNearCache(scope, type, options.max, await startQueue.run(type, open));
}

class LruNearCache implements NearCache<unknown>, Cache, Service {
  readonly #scope: Scope;
  readonly #handle: Handle;
  readonly #type: AnyType;
  readonly #feeds: readonly Feed[];
  readonly #entries: LRUCache<Id, Cached>;
  /** The latest fetch of each key that is under way. An invalidation removes it, and then its answer isn't kept. */
  readonly #fetches = new Map<Id, object>();
  /** The partitions whose events aren't arriving. */
  readonly #disconnected = new Set<number>();
  #closed = false;

  constructor(scope: Scope, type: AnyType, max: number, feeds: readonly Feed[]) {
    const { handle } = scope;
    this.#scope = scope;
    this.#handle = handle;
    this.#type = type;
    this.#feeds = feeds;
    this.#entries = new LRUCache({ max });
    handle.services.add(this);
    handle.caches.add(this);
    feeds.forEach((feed, partition) => {
      void feed.deliver({
        events: (events) => events.forEach(({ entry }) => this.invalidate(type, type.shape.keyOf(entry))),
        gap: () => (this.#disconnected.delete(partition), this.#empty()),
        lost: () => (this.#disconnected.add(partition), this.#empty()),
        failed: (error) => handle.report(error),
      });
    });
  }

  get size(): number {
    return this.#entries.size;
  }

  async get(id: Id, options?: CallOptions & { routing?: Id }): Promise<unknown> {
    const { cluster, startQueue } = this.#handle;
    if (this.#closed)
      throw this.#handle.closed ?? new SpaceError('CLOSED', 'The near cache has been closed.');
    checkOptions('get', options, RULES.byId);
    options?.signal?.throwIfAborted();
    const address = addressOf(cluster, this.#type, id, options?.routing);
    // While earlier calls wait to start, a change among them hasn't invalidated anything yet.
    const cached = startQueue.canStart(this.#type) ? this.#entries.get(address.key) : undefined;
    const fresh = cached && (cached.leaseMs === Infinity || cached.asked.elapsedMs < cached.leaseMs);
    const entry = fresh
      ? cached.entry
      : await startQueue.run(this.#type, () => this.#fetch(address, options ?? {}));
    return entry && cloneEntry(entry);
  }

  invalidate({ name }: AnyType, key: Id | undefined): void {
    if (name !== this.#type.name) return;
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
    this.#handle.caches.delete(this);
    for (const feed of this.#feeds) feed.close();
    this.#empty();
  }

  #empty(): void {
    if (this.#entries.size > 0) this.#entries.clear();
    this.#fetches.clear();
  }

  async #fetch({ id, routing, partition, key }: Address, options: CallOptions): Promise<Entry | null> {
    const call = new Call(this.#scope, this.#type, options);
    const asked = new Stopwatch(this.#scope.cluster.runtime);
    this.#fetches.set(key, call);
    try {
      const found = await call.ask(partition, Fetch, { id, routing }).promise;
      const entry = found && cloneEntry(found.entry);
      if (this.#fetches.get(key) === call && !this.#disconnected.has(partition)) {
        this.#entries.set(key, { entry, leaseMs: found?.ttlMs ?? Infinity, asked });
      }
      return entry;
    } finally {
      if (this.#fetches.get(key) === call) this.#fetches.delete(key);
    }
  }
}
