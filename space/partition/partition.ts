import { Engine } from '../engine/engine.js';
import { type Budget, IDS_PER_TYPE } from '../engine/limits/budget.js';
import type { Slicing } from '../engine/slicing/slicer.js';
import type { Session } from '../engine/state/session.js';
import type { Journal } from '../journal/journal.js';
import type { SpaceError } from '../model/errors.js';
import type { Logger } from '../model/logger.js';
import type { Runtime } from '../model/runtime.js';
import type { Endpoint, Link, ReplySink } from '../protocol/connection.js';
import type { ArgsOf, Message } from '../protocol/message.js';
import { Declare, Define } from '../protocol/session-messages.js';
import { DeadlockSweep } from './deadlock-sweep.js';
import { Resolver } from './resolver.js';

export interface PartitionOptions {
  readonly index: number;
  /** A link to each partition of the cluster, in order. The link to this partition itself is not used. */
  readonly peers: readonly Link[];
  readonly runtime: Runtime;
  readonly logger: Logger;
  /** Without a budget, the partition has the default limits and no bound on memory. */
  readonly budget?: Budget;
  readonly slicing?: Slicing;
  /** Called when an invariant has broken, and the partition has stopped. */
  crashed(error: unknown): void;
}

interface Client {
  readonly key: string;
  readonly replies: ReplySink;
  /**
   * The request that defined or declared each of the client's types, by type id, for replay in a new session.
   */
  readonly types: Map<number, { kind: Message; args: unknown }>;
  session: Session | undefined;
}

interface Request {
  readonly client: Client;
  readonly callId: number;
  readonly kind: Message;
  readonly args: unknown;
}

/**
 * A running partition: the engine, its clients, and the background tasks that talk to its peers. A new
 * partition serves at once, from memory. One that has a disk or backups is first `reset`, then filled with
 * its data, and then activated.
 */
export class Partition {
  engine!: Engine;
  history!: string;
  readonly options: PartitionOptions;
  readonly #clients = new Set<Client>();
  #journal: Journal | undefined;
  #tasks: readonly (Resolver | DeadlockSweep)[] = [];
  /**
   * Set while the partition isn't serving: either the requests that wait for it, or the error that they get.
   */
  #halt: Request[] | SpaceError | undefined;

  constructor(options: PartitionOptions) {
    this.options = options;
    this.#replaceEngine(options.runtime.randomId(12), { passive: false });
    this.#startTasks();
  }

  /** How many entries and outcomes the partition holds. */
  get size(): number {
    let size = this.engine.outcomes.size;
    for (const table of this.engine.tables.byName.values()) size += table.size;
    return size;
  }

  accept(key: string, replies: ReplySink): Endpoint {
    const client: Client = { key, replies, types: new Map(), session: undefined };
    this.#clients.add(client);
    if (!this.#halt) this.#openSession(client);
    return {
      handle: (callId, kind, args) => this.#handle(client, callId, kind, args),
      close: () => {
        this.#clients.delete(client);
        if (client.session) this.engine.closeSession(client.session);
        client.session = undefined;
      },
    };
  }

  /** Starts again with an empty, passive engine. */
  reset(history: string): void {
    this.close();
    this.#halt ??= [];
    for (const client of this.#clients) client.session = undefined;
    this.#replaceEngine(history, { passive: true });
  }

  /**
   * Starts serving, with every change going through the journal. Clients that have stayed connected get new
   * sessions, which keep only their types.
   */
  activate(journal: Journal, history = this.history): void {
    this.history = this.engine.protocol.history = history;
    const waiting = Array.isArray(this.#halt) ? this.#halt : [];
    this.#halt = undefined;
    this.#journal = journal;
    this.#startTasks();
    this.engine.activate(journal);
    for (const client of this.#clients) this.#openSession(client);
    for (const { client, callId, kind, args } of waiting) this.#handle(client, callId, kind, args);
  }

  /**
   * Stops serving: parked calls fail, transactions that aren't prepared are aborted, and new requests wait.
   */
  deactivate(reason: SpaceError): void {
    this.#halt ??= [];
    this.#stopTasks();
    this.engine.deactivate(reason);
    for (const client of this.#clients) client.session = undefined;
  }

  /** Fails the waiting requests with this error, and all later ones until the partition is next activated. */
  rejectRequests(error: SpaceError): void {
    const waiting = Array.isArray(this.#halt) ? this.#halt : [];
    this.#halt = error;
    for (const { client, callId, kind, args } of waiting) this.#handle(client, callId, kind, args);
  }

  /** Tells the clients why their answers are held back. */
  stalled(reason: string): void {
    for (const { replies } of [...this.#clients]) replies.stalled?.(reason);
  }

  close(): void {
    this.engine.stop();
    this.#stopTasks();
  }

  #handle(client: Client, callId: number, kind: Message, args: unknown): void {
    const halt = this.#halt;
    if (!this.#clients.has(client)) return;
    if (kind === Define || kind === Declare) this.#noteType(client, kind, args);
    if (!halt) return client.session && this.engine.handle(client.session, callId, kind, args);
    if (Array.isArray(halt)) halt.push({ client, callId, kind, args });
    else if (callId !== 0) client.replies.reject(callId, halt);
  }

  #noteType({ types }: Client, kind: Message, args: unknown): void {
    if (types.size < IDS_PER_TYPE * this.engine.budget.limits.types)
      types.set((args as ArgsOf<typeof Define>).typeId, { kind, args });
  }

  #openSession(client: Client): void {
    const session = (client.session = this.engine.open(
      client.key,
      this.#journal?.delayed(client.replies) ?? client.replies,
    ));
    for (const { kind, args } of client.types.values()) this.engine.handle(session, 0, kind, args);
  }

  #replaceEngine(history: string, { passive }: { passive: boolean }): void {
    const { index, peers, runtime, budget, slicing, logger, crashed } = this.options;
    this.history = history;
    this.engine = new Engine({
      partition: index,
      partitions: peers.length,
      history,
      runtime,
      passive,
      budget,
      slicing,
      idle: () => {
        for (const task of this.#tasks) task.wake();
      },
      crashed: (error) => {
        this.close();
        crashed(error);
      },
    });
    this.engine.tables.onDefined = (definition, earlier) => {
      // A partition that isn't serving is replaying old changes, which were reported when they were first
      // made.
      if (!this.#halt)
        logger.info(
          { type: definition.name, definition, earlier },
          earlier ? 'changed a type' : 'defined a type',
        );
    };
  }

  #startTasks(): void {
    const { engine } = this;
    const { index, peers, runtime, logger } = this.options;
    if (peers.length === 1) return;
    this.#tasks = [
      new Resolver({ engine, peers, runtime, logger, journal: this.#journal }),
      new DeadlockSweep({ engine, index, peers, runtime }),
    ];
  }

  #stopTasks(): void {
    for (const task of this.#tasks) task.close();
    this.#tasks = [];
  }
}
