/**
 * Keeps a handle's calls in the order issued while one of them isn't ready: its type is new to a
 * cluster, or its schema validates asynchronously. The rest of the time calls pass straight through.
 */
import { hasCode } from '../space/model/errors.js';
import { within } from '../space/model/runtime.js';
import { type Connection, ConnectionError, ask } from '../space/protocol/connection.js';
import { CheckType, Define } from '../space/protocol/session-messages.js';
import type { Cluster } from './cluster.js';
import type { AnyType } from './entry-type.js';

/** A schema may itself be waiting for a later call, so it can hold those up only this long. */
const LONGEST_HOLD_MS = 1000;

export class Gate {
  readonly #cluster: Cluster;
  readonly #registered: boolean[] = [];
  #queued = 0;
  #tail: Promise<unknown> = Promise.resolve();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  isOpenTo(type: AnyType): boolean {
    return this.#queued === 0 && (this.#cluster.all.length === 1 || this.#registered[type.handle] === true);
  }

  /** Starts a call once it is ready, its types are registered and all earlier calls have started. */
  pass<P, R>(
    types: readonly AnyType[],
    preparation: P | Promise<P>,
    start: (prepared: P) => Promise<R>,
  ): Promise<R> {
    this.#queued++;
    const slow = preparation instanceof Promise ? preparation : undefined;
    slow?.catch(() => {}); // It is reported below, in its turn.
    return new Promise((resolve, reject) => {
      this.#tail = this.#tail.then(async () => {
        try {
          for (const type of types) if (!this.isOpenTo(type)) await this.#register(type);
          if (!slow) return resolve(start(preparation as P));
          const started = slow.then((prepared) => resolve(start(prepared))).catch(reject);
          await within(this.#cluster.runtime, LONGEST_HOLD_MS, started);
        } catch (error) {
          reject(error);
        } finally {
          this.#queued--;
        }
      });
    });
  }

  /** The first partition that answers decides, so two programs with conflicting types can't each win a share. */
  async #register({ handle, shape }: AnyType): Promise<void> {
    const cluster = this.#cluster;
    if (this.#registered[handle] || cluster.all.length === 1) return;
    // All are dialled at once, and only once, so that the waits for those that are down don't add up.
    const remaining = cluster.all.map((partition) => cluster.channel(partition).connection);
    // A new field must fit the entries of every partition before any of them takes it. Only a refusal matters here.
    if (Object.values(shape.definition.fields).some((kind) => kind.endsWith('?'))) {
      const check = (connection: Connection): Promise<unknown> =>
        ask(connection, CheckType, [shape.definition], 0).catch(
          (error: unknown) => hasCode(error, 'TYPE_CONFLICT') && Promise.reject(error),
        );
      await Promise.all(remaining.map(check));
    }
    const define = (connection: Connection): Promise<boolean> =>
      ask(connection, Define, [handle, shape.definition], 0).then(
        () => true,
        (error) => (error instanceof ConnectionError ? false : Promise.reject(error as Error)),
      );
    while (remaining.length > 0 && !(await define(remaining.shift()!)));
    await Promise.all(remaining.map(define));
    this.#registered[handle] = true;
  }
}
