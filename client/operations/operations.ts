/** The calls on entries, which a space and a transaction both have. Those that a snapshot has too are in `reads.ts`. */
import type { Changes } from '../../space/model/changes.js';
import type { Template } from '../../space/model/template.js';
import type { Id } from '../../space/model/values.js';
import type { CallOptions } from '../calls/call.js';
import { type Operation, runCall } from '../calls/run.js';
import type { AnyType, EntryType } from '../types/entry-type.js';
import { OPERATIONS } from './catalogue.js';
import type { ById, ChangeOptions, ReadOptions, TakeMultipleOptions, WriteOptions } from './options.js';
import type { Explanation } from './queries.js';
import { Reads } from './reads.js';

export abstract class Operations extends Reads {
  /** Stores an entry, over any with the same id. Gives it as stored, with its id and version. */
  write<T, New>(type: EntryType<T, boolean, New>, entry: NoInfer<New>, options?: WriteOptions): Promise<T> {
    return this.#call(OPERATIONS.write, type, entry, options);
  }

  /** Stores all the entries or none. */
  writeMultiple<T, New>(
    type: EntryType<T, boolean, New>,
    entries: readonly NoInfer<New>[],
    options?: WriteOptions,
  ): Promise<T[]> {
    return this.#call(OPERATIONS.writeMultiple, type, entries, options);
  }

  /** Overwrites an entry, or fails with `ENTRY_NOT_FOUND`. */
  update<T>(type: AnyType<T>, entry: NoInfer<T>, options?: Omit<WriteOptions, 'modifiers'>): Promise<T> {
    return this.#call(OPERATIONS.update, type, entry, options);
  }

  /** Removes and gives a match that nobody has locked, or null. With a `timeout` it waits for one. */
  take<T>(type: AnyType<T>, template: NoInfer<Template<T>>, options?: CallOptions): Promise<T | null> {
    return this.#call(OPERATIONS.take, type, template, options);
  }

  /** Like `read`, but it waits only for locked and pending matches, so null means that there is none. */
  readIfExists<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: ReadOptions,
  ): Promise<T | null> {
    return this.#call(OPERATIONS.readIfExists, type, template, options);
  }

  /** Like `take`, but it waits only for locked and pending matches, so null means that there is none. */
  takeIfExists<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: CallOptions,
  ): Promise<T | null> {
    return this.#call(OPERATIONS.takeIfExists, type, template, options);
  }

  takeById<T, R extends boolean>(
    type: EntryType<T, R, unknown>,
    id: Id,
    ...options: NoInfer<ById<R, CallOptions>>
  ): Promise<T | null>;
  takeById(type: AnyType, id: Id, options?: CallOptions): Promise<unknown> {
    return this.#call(OPERATIONS.takeById, type, id, options);
  }

  /** Takes the matches that nobody has locked, up to `limit`. With a `timeout` it waits for at least one. */
  takeMultiple<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: NoInfer<TakeMultipleOptions<T>>,
  ): Promise<T[]> {
    return this.#call(OPERATIONS.takeMultiple, type, template, options);
  }

  /** Removes all matches. Gives how many there were. */
  clear<T>(type: AnyType<T>, template: NoInfer<Template<T>>, options?: ChangeOptions): Promise<number> {
    return this.#call(OPERATIONS.clear, type, template, options);
  }

  /** Changes all matches in place. Gives how many there were. */
  change<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    changes: NoInfer<Changes<T>>,
    options?: ChangeOptions,
  ): Promise<number> {
    return this.#call(OPERATIONS.change, type, { template, changes }, options);
  }

  /** Makes an entry expire `lease` milliseconds from now, or with `Infinity`, never. */
  renew<R extends boolean>(
    type: EntryType<unknown, R, unknown>,
    id: Id,
    lease: number,
    ...options: NoInfer<ById<R, CallOptions>>
  ): Promise<void>;
  renew(type: AnyType, id: Id, lease: number, options?: CallOptions): Promise<void> {
    return this.#call(OPERATIONS.renew, type, { id, leaseMs: lease }, options);
  }

  /** The partitions and the index that a template would use. */
  explain<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: NoInfer<TakeMultipleOptions<T>>,
  ): Promise<Explanation> {
    return this.#call(OPERATIONS.explain, type, template, options);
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
