/**
 * A call can't start while its type is new to a cluster, or while its schema validates asynchronously. This queue
 * keeps the handle's later calls behind it, so that all start in the order in which they were made.
 */
import { within } from '../../space/model/runtime.js';
import type { Cluster } from '../cluster/cluster.js';
import { registerType } from '../cluster/register-type.js';
import type { AnyType } from '../types/entry-type.js';

/** A schema may itself be waiting for a later call, so it can hold those up only this long. */
const MAX_HOLD_MS = 1000;

export class StartQueue {
  readonly #cluster: Cluster;
  readonly #registered: boolean[] = [];
  #length = 0;
  #tail: Promise<unknown> = Promise.resolve();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** Whether a call on this type can start at once, without joining the queue. That is the usual case. */
  canStart(type: AnyType): boolean {
    return this.#length === 0 && this.#isRegistered(type);
  }

  /** Starts a call that needs nothing but its type. */
  run<R>(type: AnyType, start: () => Promise<R>): Promise<R> {
    return this.canStart(type) ? start() : this.add([type], undefined, start);
  }

  /** Starts a call once its input is ready, its types are registered and all earlier calls have started. */
  add<Input, R>(
    types: readonly AnyType[],
    input: Input | Promise<Input>,
    start: (input: Input) => Promise<R>,
  ): Promise<R> {
    this.#length++;
    const pending = input instanceof Promise ? input : undefined;
    pending?.catch(() => {}); // It is reported below, in its turn.
    return new Promise((resolve, reject) => {
      this.#tail = this.#tail.then(async () => {
        try {
          for (const type of types) {
            if (!this.#isRegistered(type)) await registerType(this.#cluster, type);
            this.#registered[type.typeId] = true;
          }
          if (!pending) return resolve(start(input as Input));
          const started = pending.then((ready) => resolve(start(ready))).catch(reject);
          await within(this.#cluster.runtime, MAX_HOLD_MS, started);
        } catch (error) {
          reject(error);
        } finally {
          this.#length--;
        }
      });
    });
  }

  /** A single partition needs no registration, since it can't disagree with another. */
  #isRegistered({ typeId }: AnyType): boolean {
    return this.#cluster.all.length === 1 || this.#registered[typeId] === true;
  }
}
