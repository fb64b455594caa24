/** A transaction that is described first and then sent whole. */
import type { Changes } from '../../space/model/changes.js';
import { SpaceError } from '../../space/model/errors.js';
import { type Rules, checkOptions } from '../../space/model/options.js';
import type { Template } from '../../space/model/template.js';
import type { Id } from '../../space/model/values.js';
import { Call, type CallOptions } from '../calls/call.js';
import { type Operation, type PendingStep, submit } from '../calls/run.js';
import type { Scope } from '../calls/scope.js';
import { type AnyType, type EntryType, checkType } from '../types/entry-type.js';
import { type Expectation, combineSteps } from './atomic-plan.js';
import { OPERATIONS } from './catalogue.js';
import { type ById, EXPECT, RULES, type WriteOptions } from './options.js';

export interface StepOptions {
  /** How many entries the step must find. Otherwise the whole fails with `PRECONDITION_FAILED`. */
  readonly expect?: number;
}

type WriteStepOptions = Omit<WriteOptions, keyof CallOptions>;

const WRITE = { lease: RULES.write.lease, modifiers: RULES.write.modifiers };
const FIND = { expect: EXPECT };
const BY_ID = { expect: EXPECT, routing: RULES.byId.routing };

/** The steps run in order, and all take effect or none. `Results` is what `commit` gives: one result for each. */
export class Atomic<Results extends unknown[] = []> {
  readonly #scope: Scope;
  #steps: (PendingStep & Expectation)[] = [];
  /** The error of the first step that was invalid, which `commit` rejects with. */
  #invalid: { error: unknown } | undefined = undefined;
  #committed = false;

  /** @internal */
  constructor(scope: Scope) {
    this.#scope = scope;
  }

  write<T, New>(
    type: EntryType<T, boolean, New>,
    entry: NoInfer<New>,
    options?: WriteStepOptions,
  ): Atomic<[...Results, T]> {
    return this.#add(OPERATIONS.write, WRITE, type, entry, options);
  }

  writeMultiple<T, New>(
    type: EntryType<T, boolean, New>,
    entries: readonly NoInfer<New>[],
    options?: WriteStepOptions,
  ): Atomic<[...Results, T[]]> {
    return this.#add(OPERATIONS.writeMultiple, WRITE, type, entries, options);
  }

  update<T>(
    type: AnyType<T>,
    entry: NoInfer<T>,
    options?: Omit<WriteStepOptions, 'modifiers'>,
  ): Atomic<[...Results, T]> {
    return this.#add(OPERATIONS.update, { lease: WRITE.lease }, type, entry, options);
  }

  read<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: StepOptions,
  ): Atomic<[...Results, T | null]> {
    return this.#add(OPERATIONS.read, FIND, type, template, options);
  }

  take<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: StepOptions,
  ): Atomic<[...Results, T | null]> {
    return this.#add(OPERATIONS.take, FIND, type, template, options);
  }

  readById<T, R extends boolean>(
    type: EntryType<T, R, unknown>,
    id: Id,
    ...options: NoInfer<ById<R, StepOptions>>
  ): Atomic<[...Results, T | null]>;
  readById(type: AnyType, id: Id, options?: StepOptions): unknown {
    return this.#add(OPERATIONS.readById, BY_ID, type, id, options);
  }

  takeById<T, R extends boolean>(
    type: EntryType<T, R, unknown>,
    id: Id,
    ...options: NoInfer<ById<R, StepOptions>>
  ): Atomic<[...Results, T | null]>;
  takeById(type: AnyType, id: Id, options?: StepOptions): unknown {
    return this.#add(OPERATIONS.takeById, BY_ID, type, id, options);
  }

  change<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    changes: NoInfer<Changes<T>>,
    options?: StepOptions,
  ): Atomic<[...Results, number]> {
    return this.#add(OPERATIONS.change, FIND, type, { template, changes }, options);
  }

  clear<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: StepOptions,
  ): Atomic<[...Results, number]> {
    return this.#add(OPERATIONS.clear, FIND, type, template, options);
  }

  /** One round trip if all steps go to one partition, and two-phase commit otherwise. */
  commit(options: CallOptions = {}): Promise<Results> {
    const scope = this.#scope;
    try {
      scope.checkOpen('changes');
    } catch (error) {
      return Promise.reject(error as Error);
    }
    try {
      return scope.track(this.#submit(options) as Promise<Results>);
    } catch (error) {
      return scope.track(Promise.reject(error as Error));
    }
  }

  #submit(options: CallOptions): Promise<unknown[]> {
    checkOptions('commit', options, RULES.call);
    if (this.#committed)
      throw new SpaceError(
        'TRANSACTION_ENDED',
        'These steps have been committed; start again from space.atomic().',
      );
    if (this.#invalid) throw this.#invalid.error;
    const steps = this.#steps;
    this.#steps = [];
    this.#committed = true;
    if (steps.length === 0) return Promise.resolve([]);
    return submit(new Call(this.#scope, steps[0]!.type, options), steps, combineSteps);
  }

  #add<A, Next>(
    operation: Operation<A, unknown>,
    rules: Rules,
    type: unknown,
    argument: NoInfer<A>,
    options: object | undefined,
  ): Next {
    const { name, effect } = operation;
    try {
      checkType(name, type);
      checkOptions(name, options, rules);
      const plan = operation.route(this.#scope, type, argument, (options ?? {}) as never);
      if (plan instanceof Promise) plan.catch(() => {}); // It is reported by commit.
      const expect = operation.rules.expect ? undefined : (options as StepOptions | undefined)?.expect;
      this.#steps.push({ type, effect, plan, expect });
    } catch (error) {
      this.#invalid ??= { error };
    }
    return this as unknown as Next;
  }
}
