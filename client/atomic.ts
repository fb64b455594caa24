/** A transaction that is described first and then sent whole. */
import type { Changes } from '../space/model/changes.js';
import { type ErrorCode, SpaceError, unexpectedCount } from '../space/model/errors.js';
import { type Rules, checkOptions } from '../space/model/options.js';
import type { Template } from '../space/model/template.js';
import type { Id } from '../space/model/values.js';
import { Atomic as AtomicMessage, type Step as WireStep } from '../space/protocol/data-messages.js';
import type { Footprint } from './calls/call-order.js';
import { CALLS } from './calls/kinds.js';
import { type ById, type CallOptions, EXPECT, RULES, type WriteOptions } from './calls/options.js';
import { type Plan, Routed, routed } from './calls/plan.js';
import { type CallKind, type Venue, footprintOf } from './calls/runner.js';
import { Task } from './calls/task.js';
import { type AnyType, type EntryType, checkType } from './entry-type.js';
import type { Handle } from './handle.js';

export interface StepOptions {
  /** How many entries the step must find. Otherwise the whole fails with `PRECONDITION_FAILED`. */
  readonly expect?: number;
}

type WriteStepOptions = Omit<WriteOptions, keyof CallOptions>;

interface Step<P = Plan<unknown>> {
  readonly type: AnyType;
  readonly plan: P;
  readonly effect: Footprint['effect'];
  /** For a step that gives entries. `change` and `clear` check their own. */
  readonly expect: number | undefined;
}

const WRITE = { lease: RULES.write.lease, modifiers: RULES.write.modifiers };
const FIND = { expect: EXPECT };
const BY_ID = { expect: EXPECT, routing: RULES.byId.routing };

/** The steps run in order, and all take effect or none. `Results` is what `commit` gives: one result for each. */
export class Atomic<Results extends unknown[] = []> {
  readonly #handle: Handle;
  readonly #venue: Venue;
  readonly #steps: Step<Plan<unknown> | Promise<Plan<unknown>>>[] = [];
  /** The first bad step's error, which `commit` rejects with. */
  #refusal: { error: unknown } | undefined;

  /** @internal */
  constructor(handle: Handle, venue: Venue) {
    this.#handle = handle;
    this.#venue = venue;
  }

  write<T, New>(
    type: EntryType<T, boolean, New>,
    entry: NoInfer<New>,
    options?: WriteStepOptions,
  ): Atomic<[...Results, T]> {
    return this.#add(CALLS.write, WRITE, type, entry, options);
  }

  writeMultiple<T, New>(
    type: EntryType<T, boolean, New>,
    entries: readonly NoInfer<New>[],
    options?: WriteStepOptions,
  ): Atomic<[...Results, T[]]> {
    return this.#add(CALLS.writeMultiple, WRITE, type, entries, options);
  }

  update<T>(
    type: AnyType<T>,
    entry: NoInfer<T>,
    options?: Omit<WriteStepOptions, 'modifiers'>,
  ): Atomic<[...Results, T]> {
    return this.#add(CALLS.update, { lease: WRITE.lease }, type, entry, options);
  }

  read<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: StepOptions,
  ): Atomic<[...Results, T | null]> {
    return this.#add(CALLS.read, FIND, type, template, options);
  }

  take<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: StepOptions,
  ): Atomic<[...Results, T | null]> {
    return this.#add(CALLS.take, FIND, type, template, options);
  }

  readById<T, R extends boolean>(
    type: EntryType<T, R, unknown>,
    id: Id,
    ...options: NoInfer<ById<R, StepOptions>>
  ): Atomic<[...Results, T | null]>;
  readById(type: AnyType, id: Id, options?: StepOptions): unknown {
    return this.#add(CALLS.readById, BY_ID, type, id, options);
  }

  takeById<T, R extends boolean>(
    type: EntryType<T, R, unknown>,
    id: Id,
    ...options: NoInfer<ById<R, StepOptions>>
  ): Atomic<[...Results, T | null]>;
  takeById(type: AnyType, id: Id, options?: StepOptions): unknown {
    return this.#add(CALLS.takeById, BY_ID, type, id, options);
  }

  change<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    changes: NoInfer<Changes<T>>,
    options?: StepOptions,
  ): Atomic<[...Results, number]> {
    return this.#add(CALLS.change, FIND, type, [template, changes], options);
  }

  clear<T>(
    type: AnyType<T>,
    template: NoInfer<Template<T>>,
    options?: StepOptions,
  ): Atomic<[...Results, number]> {
    return this.#add(CALLS.clear, FIND, type, template, options);
  }

  /** One round trip if all steps go to one partition, and two-phase commit otherwise. */
  commit(options?: CallOptions): Promise<Results> {
    try {
      this.#venue.admit(true);
    } catch (error) {
      return Promise.reject(error as Error);
    }
    return this.#venue.track(this.#commit(options)) as Promise<Results>;
  }

  async #commit(options: CallOptions = {}): Promise<unknown[]> {
    const { gate, lockTimeoutMs } = this.#handle;
    checkOptions('commit', options, RULES.call);
    if (this.#refusal) throw this.#refusal.error;
    const steps = this.#steps.splice(0);
    this.#refusal = COMMITTED;
    if (steps.length === 0) return [];
    const task = new Task(
      this.#venue.scope,
      steps[0]!.type,
      options.timeout ?? lockTimeoutMs,
      options.signal,
    );
    const open = steps.every(({ type }) => gate.isOpenTo(type));
    const ready = steps.some(({ plan }) => plan instanceof Promise)
      ? Promise.all(steps.map(async (step) => ({ ...step, plan: await step.plan })))
      : (steps as Step[]);
    if (!(ready instanceof Promise) && open && this.#venue.clear && isOneRequest(task, ready))
      return this.#run(task, ready);
    task.tick = this.#handle.currentTick();
    task.followsOthers = this.#venue.busy;
    if (!(ready instanceof Promise) && open) return this.#runInOrder(task, ready);
    return gate.pass(
      steps.map(({ type }) => type),
      ready,
      (planned: Step[]) => this.#runInOrder(task, planned),
    );
  }

  #runInOrder(task: Task, steps: readonly Step[]): Promise<unknown[]> {
    const footprints = steps.map((step) => footprintOf(step.type, step, step.plan));
    return this.#venue.order.run(task, footprints, isOneRequest(task, steps) ? 'one' : 'several', () =>
      this.#run(task, steps),
    );
  }

  #run(task: Task, steps: readonly Step[]): Promise<unknown[]> {
    const handle = this.#handle;
    const changed = steps.filter(({ effect }) => effect !== 'reads');
    for (const { type, plan } of changed) this.#venue.changing(type.name, plan.key);
    const call = isOneRequest(task, steps)
      ? sendWhole(task, steps as Step<Routed<unknown>>[])
      : runInTurn(task, steps);
    return handle.copies.size === 0
      ? call
      : call.finally(() => changed.forEach(({ type, plan }) => handle.invalidate(type.name, plan.key)));
  }

  #add<A, Next>(
    kind: CallKind<A, unknown>,
    rules: Rules,
    type: unknown,
    argument: NoInfer<A>,
    options: object | undefined,
  ): Next {
    try {
      checkType(kind.name, type);
      checkOptions(kind.name, options, rules);
      const plan = kind.plan(this.#venue.scope, type, argument, (options ?? {}) as never);
      if (plan instanceof Promise) plan.catch(() => {}); // It is reported by commit.
      const expect = 'expect' in kind.rules ? undefined : (options as StepOptions | undefined)?.expect;
      this.#steps.push({ type, plan, effect: kind.effect, expect });
    } catch (error) {
      this.#refusal ??= { error };
    }
    return this as unknown as Next;
  }
}

const COMMITTED = {
  get error() {
    return new SpaceError(
      'TRANSACTION_ENDED',
      'These steps have been committed; start again from space.atomic().',
    );
  },
};

const partitionOf = ({ plan }: Step): number => (plan instanceof Routed ? plan.partition : -1);

function isOneRequest({ scope }: Task, steps: readonly Step[]): boolean {
  const partition = partitionOf(steps[0]!);
  return (
    partition >= 0 && scope.isolation === undefined && steps.every((step) => partitionOf(step) === partition)
  );
}

function sendWhole(task: Task, steps: readonly Step<Routed<unknown>>[]): Promise<unknown[]> {
  const { partition } = steps[0]!.plan;
  const channel = task.scope.cluster.channel(partition);
  const wire = steps.map(({ type, plan, expect }): WireStep => {
    channel.introduce(type);
    plan.args[0] = type.handle;
    return [plan.kind.code, plan.args, expect ?? null];
  });
  const finish = (results: unknown[], direct: boolean): unknown[] =>
    results.map((result, at) => steps[at]!.plan.finish(result as never, direct));
  return routed(partition, AtomicMessage, [wire], finish).run(task, task.firstTimeoutMs);
}

/**
 * Steps on different partitions can't affect each other, so those are visited in order: two such runs never
 * deadlock across them. The run is serializable, since a step may rest on an entry's being absent.
 */
function runInTurn(task: Task, steps: readonly Step[]): Promise<unknown[]> {
  const order = steps.map((_, at) => at);
  if (steps.every((step) => partitionOf(step) >= 0))
    order.sort((a, b) => partitionOf(steps[a]!) - partitionOf(steps[b]!));
  return task.scope.allOrNothing(async (scope) => {
    const results = new Array<unknown>(steps.length);
    let refused: { at: number; error: SpaceError } | undefined;
    for (const at of order) {
      // The caller hears of the first step, in its own order, that is refused.
      if (refused && at > refused.at) continue;
      const { type, plan, expect } = steps[at]!;
      const part = task.within(scope, type);
      try {
        const found = (results[at] = await plan.run(part, part.remainingMs())) === null ? 0 : 1;
        if (expect !== undefined && found !== expect) throw unexpectedCount(type.name, expect, found);
      } catch (error) {
        if (!(error instanceof SpaceError) || !REFUSALS.includes(error.code)) throw error;
        refused = { at, error };
      }
    }
    if (refused) throw refused.error;
    return results;
  }, 'SERIALIZABLE');
}

const REFUSALS: readonly ErrorCode[] = [
  'PRECONDITION_FAILED',
  'ENTRY_EXISTS',
  'ENTRY_NOT_FOUND',
  'VERSION_CONFLICT',
  'INVALID_ENTRY',
];
