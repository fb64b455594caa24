/** The calls that only read, which a snapshot's view has as well as a space and a transaction. */
import { checkOptions } from '../../space/model/options.js';
import type { Path, Template, ValueAt } from '../../space/model/template.js';
import type { Id } from '../../space/model/values.js';
import type { CallOptions } from '../calls/call.js';
import { type Operation, runCall } from '../calls/run.js';
import type { Scope } from '../calls/scope.js';
import { type AnyType, type EntryType, checkType } from '../types/entry-type.js';
import { OPERATIONS } from './catalogue.js';
import type { ById, IterateOptions, ReadMultipleOptions, ReadOptions } from './options.js';
import { routePages } from './queries.js';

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

export abstract class Reads {
  /** @internal The scope that a call belongs to if it is made now. */
  protected abstract scope(): Scope;

  /** A match, or null. With a `timeout` it waits for one to appear. */
  read<T>(type: AnyType<T>, template: NoInfer<Template<T>>, options?: ReadOptions): Promise<T | null> {
    return this.#call(OPERATIONS.read, type, template, options);
  }

  readById<T, R extends boolean>(
    type: EntryType<T, R, unknown>,
    id: Id,
    ...options: NoInfer<ById<R, ReadOptions>>
  ): Promise<T | null>;
  readById(type: AnyType, id: Id, options?: ReadOptions): Promise<unknown> {
    return this.#call(OPERATIONS.readById, type, id, options);
  }

  /** The entry or null for each id, in order. */
  readByIds<T, R extends boolean>(
    type: EntryType<T, R, unknown>,
    ids: readonly Id[],
    ...options: NoInfer<ById<R, ReadOptions>>
  ): Promise<(T | null)[]>;
  readByIds(type: AnyType, ids: readonly Id[], options?: ReadOptions): Promise<unknown> {
    return this.#call(OPERATIONS.readByIds, type, ids, options);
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
    return this.#call(OPERATIONS.readMultiple, type, template, options);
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
    const scope = this.scope();
    let nextPage: ReturnType<typeof routePages>;
    try {
      checkType('iterate', type);
      checkOptions('iterate', options, OPERATIONS.nextBatch.rules);
      nextPage = routePages(scope, type, template, options ?? {});
    } catch (error) {
      nextPage = () => {
        throw error;
      };
    }
    return (async function* () {
      for (let page = nextPage(); page; page = nextPage()) {
        for (const entry of await runCall(scope, OPERATIONS.nextBatch, type, page, options)) {
          // The rest of a batch expires with its snapshot, so that the size of a batch makes no difference.
          if (scope.isSnapshot) scope.checkOpen('reads');
          yield entry;
        }
      }
    })();
  }

  count<T>(type: AnyType<T>, template: NoInfer<Template<T>>, options?: ReadOptions): Promise<number> {
    return this.#call(OPERATIONS.count, type, template, options);
  }

  /** Counts and measures the matches on their partitions. Gives a row for each group, in order. */
  aggregate<T, const O extends AggregateOptions<T> = object>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: O & NoInfer<Record<Exclude<keyof O, keyof AggregateOptions<T>>, never>>,
  ): Promise<AggregateRow<T, O>[]> {
    return this.#call(OPERATIONS.aggregate, type, template, options);
  }

  #call<A, R>(
    operation: Operation<A, unknown>,
    type: unknown,
    argument: NoInfer<A>,
    options: CallOptions | undefined,
  ): Promise<R> {
    return runCall(this.scope(), operation, type, argument, options) as Promise<R>;
  }
}
