import type { Runtime } from '../model/runtime.js';
import { Engine } from '../engine/engine.js';
import type { Endpoint, Link, ReplySink } from '../protocol/connection.js';
import { DeadlockSweep } from './deadlock-sweep.js';
import type { Logger } from './logger.js';
import { Resolver } from './resolver.js';

export interface PartitionOptions {
  readonly index: number;
  /** The way to each partition of the cluster, in order. Its own is not used. */
  readonly peers: readonly Link[];
  readonly runtime: Runtime;
  readonly logger: Logger;
  /** An invariant has broken, and the partition has stopped. */
  crashed(error: unknown): void;
}

/** A running partition: the engine, and the duties for which it has to talk to its peers. */
export class Partition {
  readonly history: string;
  readonly #engine: Engine;
  readonly #duties: readonly (Resolver | DeadlockSweep)[];

  constructor({ index, peers, runtime, logger, crashed }: PartitionOptions) {
    this.history = runtime.randomId(12);
    const engine = (this.#engine = new Engine({
      partition: index,
      partitions: peers.length,
      history: this.history,
      runtime,
      idle: () => {
        for (const duty of this.#duties) duty.wake();
      },
      crashed: (error) => {
        this.close();
        crashed(error);
      },
    }));
    this.#duties =
      peers.length === 1
        ? []
        : [
            new Resolver({ engine, peers, runtime, logger }),
            new DeadlockSweep({ engine, index, peers, runtime }),
          ];
  }

  accept(key: string, replies: ReplySink): Endpoint {
    const engine = this.#engine;
    const session = engine.open(key, replies);
    return {
      handle: (callId, kind, args) => engine.handle(session, callId, kind, args),
      close: () => engine.closeSession(session),
    };
  }

  close(): void {
    this.#engine.stop();
    for (const duty of this.#duties) duty.close();
  }
}
