import { BOOLEAN, DURATION, FUNCTION, checkArgument, checkOptions, rule } from '../../space/model/options.js';
import type { Timer } from '../../space/model/runtime.js';
import { toFilter } from '../../space/model/template.js';
import { cloneEntry } from '../../space/model/values.js';
import { EVENT_KINDS, type EventData, type EventKind } from '../../space/protocol/session-messages.js';
import type { Handle, Service } from '../handle/handle.js';
import { partitionsFor } from '../operations/routing.js';
import { checkType } from '../types/entry-type.js';
import { type Feed, openFeeds } from './feed.js';

/**
 * An event is a committed change. `unmatch` is an update after which the entry no longer matches. `gap` says that
 * events were missed, so that what was built from them should be read again.
 */
export type SpaceEvent<T> =
  | { kind: 'write' | 'take' | 'expire'; entry: T; previous?: undefined }
  | { kind: 'update' | 'unmatch'; entry: T; previous: T }
  | { kind: 'gap'; entry?: undefined; previous?: undefined };

export interface NotifyOptions {
  /** The kinds to deliver; all by default. A gap is always announced. */
  readonly on?: EventKind | readonly EventKind[];
  /** The subscription closes after this long. */
  readonly lease?: number;
  /** Start with the present matches, as `write` events, with nothing missed in between. */
  readonly initial?: boolean;
}

export interface Subscription extends AsyncDisposable {
  /** The listener isn't called again. */
  close(): Promise<void>;
}

const listOf = (on: unknown): unknown[] => (Array.isArray(on) ? Array.from<unknown>(on) : [on]);

const OPTIONS = {
  on: rule(
    `one or more of ${EVENT_KINDS.join(', ')}`,
    (on) =>
      listOf(on).length > 0 && listOf(on).every((kind) => (EVENT_KINDS as readonly unknown[]).includes(kind)),
  ),
  lease: DURATION,
  initial: BOOLEAN,
};

type Listener = (event: SpaceEvent<unknown>) => unknown;

export async function notify(
  handle: Handle,
  type: unknown,
  template: unknown,
  listener: Listener,
  options: NotifyOptions = {},
): Promise<Subscription> {
  checkType('notify', type);
  checkArgument('notify', 'the listener', listener, FUNCTION);
  checkOptions('notify', options, OPTIONS);
  const filter = toFilter(template);
  const kinds = listOf(options.on ?? EVENT_KINDS) as EventKind[];
  const feedOptions = { type, filter, kinds, initial: options.initial ?? false, keysOnly: false };
  const open = (): Promise<Feed[]> =>
    openFeeds(handle.cluster, partitionsFor(handle.cluster, type, filter), feedOptions);
  const feeds = await handle.startQueue.run(type, open);
  return new ActiveSubscription(handle, feeds, listener, options.lease ?? Infinity);
}

class ActiveSubscription implements Subscription, Service {
  readonly #handle: Handle;
  readonly #feeds: readonly Feed[];
  readonly #listener: Listener;
  #lease: Timer | undefined;
  #closed = false;

  constructor(handle: Handle, feeds: readonly Feed[], listener: Listener, leaseMs: number) {
    this.#handle = handle;
    this.#feeds = feeds;
    this.#listener = listener;
    handle.services.add(this);
    if (leaseMs !== Infinity) this.#closeAt(handle.cluster.runtime.now() + leaseMs);
    for (const feed of feeds) {
      void feed.deliver({
        events: (events) => this.#emit(events.map(toEvent)),
        gap: () => this.#emit([{ kind: 'gap' }]),
        lost: () => {},
        failed: (error) => handle.report(error),
      });
    }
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
    this.#lease?.cancel();
    this.#handle.services.delete(this);
    for (const feed of this.#feeds) feed.close();
  }

  #closeAt(time: number): void {
    const { runtime } = this.#handle.cluster;
    this.#lease = runtime.setTimer(time - runtime.now(), () =>
      time - runtime.now() > 1 ? this.#closeAt(time) : this.shutDown(),
    );
    this.#lease.keepAlive(false);
  }

  /** A listener that returns a promise gets the partition's next event when that has settled. */
  async #emit(events: readonly SpaceEvent<unknown>[]): Promise<void> {
    for (const event of events) {
      if (this.#closed) return;
      try {
        const outcome = this.#listener(event);
        if (outcome instanceof Object && 'then' in outcome) await (outcome as PromiseLike<unknown>);
      } catch (error) {
        this.#handle.report(error);
      }
    }
  }
}

function toEvent({ kind, entry, previous }: EventData): SpaceEvent<unknown> {
  return {
    kind,
    entry: cloneEntry(entry),
    ...(previous && { previous: cloneEntry(previous) }),
  } as SpaceEvent<unknown>;
}
