/** The calls on entries, which a space and a transaction both have. */
import type { Changes } from '../space/model/changes.js';
import { checkOptions } from '../space/model/options.js';
import type { Path, Template, ValueAt } from '../space/model/template.js';
import type { Id } from '../space/model/values.js';
import { CALLS } from './calls/kinds.js';
import type {
  ById,
  CallOptions,
  ChangeOptions,
  IterateOptions,
  ReadMultipleOptions,
  ReadOptions,
  TakeMultipleOptions,
  WriteOptions,
} from './calls/options.js';
import { type CallKind, type Venue, perform } from './calls/runner.js';
import { type Explanation, planPages } from './calls/surveys.js';
import { type AnyType, type EntryType, checkType } from './entry-type.js';
import type { Handle } from './handle.js';

/** What `select` leaves of an entry: the fields `P`, and of those with a path below them, a part. */
export type Selected<T, P extends string> = Pick<T, P & keyof T> & {
  [K in keyof T as K extends P ? never : [Below<K, P>] extends [never] ? never : K]: Selected<
    NonNullable<T[K]>,
    Below<K, P>
  >;
};

type Below<K, P> = P extends `${K & string}.${infer Rest}` ? Rest : never;

type NumericPath<T> = {
  [P in Path<T>]: unknown extends ValueAt<T, P>
    ? P
    : [Extract<ValueAt<T, P>, number | bigint>] extends [never]
      ? never
      : P;
}[Path<T>];

export interface AggregateOptions<T> extends ReadOptions {
  readonly groupBy?: Path<T>;
  readonly sum?: NumericPath<T>;
  readonly min?: Path<T>;
  readonly max?: Path<T>;
  readonly avg?: NumericPath<T>;
}

type Named<T, P> = Exclude<ValueAt<T, P & string>, undefined>;

/** One group. It has the measures that the options `O` asked for; `group` is null without `groupBy`. */
export type AggregateRow<T, O> = {
  group: O extends { groupBy: infer P }
    ? Named<T, P> | (undefined extends ValueAt<T, P & string> ? null : never)
    : null;
  count: number;
} & (O extends { sum: infer P } ? { sum: bigint extends Named<T, P> ? number | bigint : number } : unknown) &
  (O extends { min: infer P } ? { min: Named<T, P> | null } : unknown) &
  (O extends { max: infer P } ? { max: Named<T, P> | null } : unknown) &
  (O extends { avg: unknown } ? { avg: number | null } : unknown);

export abstract class Operations {
  readonly #handle: Handle;

  /** @internal */
  constructor(handle: Handle) {
    this.#handle = handle;
  }

  /** @internal Where a call that is made now belongs. */
  protected abstract venue(): Venue;

  /** Stores an entry, over any with the same id. Gives it as stored, with its id and version. */
  write<T, New>(type: EntryType<T, boolean, New>, entry: NoInfer<New>, options?: WriteOptions): Promise<T> {
    return this.#call(CALLS.write, type, entry, options);
  }

  /** Stores all the entries or none. */
  writeMultiple<T, New>(
    type: EntryType<T, boolean, New>,
    entries: readonly NoInfer<New>[],
    options?: WriteOptions,
  ): Promise<T[]> {
    return this.#call(CALLS.writeMultiple, type, entries, options);
  }

  /** Overwrites an entry, or fails with `ENTRY_NOT_FOUND`. */
  update<T>(type: AnyType<T>, entry: NoInfer<T>, options?: Omit<WriteOptions, 'modifiers'>): Promise<T> {
    return this.#call(CALLS.update, type, entry, options);
  }

  /** A match, or null. With a `timeout` it waits for one to appear. */
  read<T>(type: AnyType<T>, template: NoInfer<Template<T>>, options?: ReadOptions): Promise<T | null> {
    return this.#call(CALLS.read, type, template, options);
  }

  /** Removes and gives a match that nobody has locked, or null. With a `timeout` it waits for one. */
  take<T>(type: AnyType<T>, template: NoInfer<Template<T>>, options?: CallOptions): Promise<T | null> {
    return this.#call(CALLS.take, type, template, options);
  }

  /** Like `read`, but it waits only for locked and pending matches, so null means that there is none. */
  readIfExists<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: ReadOptions,
  ): Promise<T | null> {
    return this.#call(CALLS.readIfExists, type, template, options);
  }

  /** Like `take`, but it waits only for locked and pending matches, so null means that there is none. */
  takeIfExists<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: CallOptions,
  ): Promise<T | null> {
    return this.#call(CALLS.takeIfExists, type, template, options);
  }

  readById<T, R extends boolean>(
    type: EntryType<T, R, unknown>,
    id: Id,
    ...options: NoInfer<ById<R, ReadOptions>>
  ): Promise<T | null>;
  readById(type: AnyType, id: Id, options?: ReadOptions): Promise<unknown> {
    return this.#call(CALLS.readById, type, id, options);
  }

  takeById<T, R extends boolean>(
    type: EntryType<T, R, unknown>,
    id: Id,
    ...options: NoInfer<ById<R, CallOptions>>
  ): Promise<T | null>;
  takeById(type: AnyType, id: Id, options?: CallOptions): Promise<unknown> {
    return this.#call(CALLS.takeById, type, id, options);
  }

  /** The entry or null for each id, in order. */
  readByIds<T, R extends boolean>(
    type: EntryType<T, R, unknown>,
    ids: readonly Id[],
    ...options: NoInfer<ById<R, ReadOptions>>
  ): Promise<(T | null)[]>;
  readByIds(type: AnyType, ids: readonly Id[], options?: ReadOptions): Promise<unknown> {
    return this.#call(CALLS.readByIds, type, ids, options);
  }

  /** All matches, or the first `limit`. With `select`, only those fields. */
  readMultiple<T, const P extends Path<T>>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options: NoInfer<ReadMultipleOptions<T>> & { readonly select: readonly P[] },
  ): Promise<Selected<T, P>[]>;
  readMultiple<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: NoInfer<ReadMultipleOptions<T>>,
  ): Promise<T[]>;
  readMultiple(type: AnyType, template: unknown, options?: CallOptions): Promise<unknown> {
    return this.#call(CALLS.readMultiple, type, template, options);
  }

  /** Takes the matches that nobody has locked, up to `limit`. With a `timeout` it waits for at least one. */
  takeMultiple<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: NoInfer<TakeMultipleOptions<T>>,
  ): Promise<T[]> {
    return this.#call(CALLS.takeMultiple, type, template, options);
  }

  /** The matches, fetched a batch at a time. An entry that is present throughout comes exactly once. */
  iterate<T, const P extends Path<T>>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options: IterateOptions & { readonly select: readonly P[] },
  ): AsyncGenerator<Selected<T, P>, void>;
  iterate<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: IterateOptions,
  ): AsyncGenerator<T, void>;
  iterate(type: AnyType, template: unknown, options?: IterateOptions): AsyncGenerator<unknown, void> {
    const [handle, venue] = [this.#handle, this.venue()];
    let nextPage: ReturnType<typeof planPages>;
    try {
      checkType('iterate', type);
      checkOptions('iterate', options, CALLS.page.rules);
      nextPage = planPages(venue.scope, type, template, options ?? {});
    } catch (error) {
      nextPage = () => {
        throw error;
      };
    }
    return (async function* () {
      for (let page = nextPage(); page; page = nextPage()) {
        for (const entry of await perform(handle, venue, CALLS.page, type, page, options)) yield entry;
      }
    })();
  }

  count<T>(type: AnyType<T>, template: NoInfer<Template<T>>, options?: ReadOptions): Promise<number> {
    return this.#call(CALLS.count, type, template, options);
  }

  /** Removes all matches. Gives how many there were. */
  clear<T>(type: AnyType<T>, template: NoInfer<Template<T>>, options?: ChangeOptions): Promise<number> {
    return this.#call(CALLS.clear, type, template, options);
  }

  /** Changes all matches in place. Gives how many there were. */
  change<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    changes: NoInfer<Changes<T>>,
    options?: ChangeOptions,
  ): Promise<number> {
    return this.#call(CALLS.change, type, [template, changes], options);
  }

  /** Counts and measures the matches on their partitions. Gives a row for each group, in order. */
  aggregate<T, const O extends AggregateOptions<T> = object>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: O & NoInfer<Record<Exclude<keyof O, keyof AggregateOptions<T>>, never>>,
  ): Promise<AggregateRow<T, O>[]> {
    return this.#call(CALLS.aggregate, type, template, options);
  }

  /** Makes an entry expire `lease` milliseconds from now, or with `Infinity`, never. */
  renew<R extends boolean>(
    type: EntryType<unknown, R, unknown>,
    id: Id,
    lease: number,
    ...options: NoInfer<ById<R, CallOptions>>
  ): Promise<void>;
  renew(type: AnyType, id: Id, lease: number, options?: CallOptions): Promise<void> {
    return this.#call(CALLS.renew, type, [id, lease], options);
  }

  /** The partitions and the index that a template would use. */
  explain<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: NoInfer<TakeMultipleOptions<T>>,
  ): Promise<Explanation> {
    return this.#call(CALLS.explain, type, [template, this.#handle.plain], options);
  }

  #call<A, R>(
    kind: CallKind<A, unknown>,
    type: unknown,
    argument: NoInfer<A>,
    options: CallOptions | undefined,
  ): Promise<R> {
    return perform(this.#handle, this.venue(), kind, type, argument, options) as Promise<R>;
  }
}
