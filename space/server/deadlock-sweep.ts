/**
 * Finds deadlocks that span partitions. A partition with a lasting lock wait gathers everyone's waits.
 * All partitions pick the same victim, the youngest of a cycle, and only the one where it waits acts.
 * The gathered waits are from different moments, so a cycle counts only if a second gathering shows the
 * very same waits: then they all held at once.
 */
import type { Call } from '../engine/call.js';
import type { Engine } from '../engine/engine.js';
import { type Dependency, dependencyOf, edgesOf, givingWay } from '../engine/locking/wait-graph.js';
import { type Runtime, within } from '../model/runtime.js';
import { type Link, ask } from '../protocol/connection.js';
import { Waits } from '../protocol/transaction-messages.js';
import { Ticker } from './ticker.js';

const PERIOD_MS = 10;
/** While the same calls go on waiting, gatherings thin out to one in this many ticks. */
const LONGEST_PAUSE_TICKS = 20;
/** A partition that doesn't answer must not hold up a deadlock among the others. */
const PATIENCE_MS = 250;

const LINGER_MS = 400;

export interface DeadlockSweepOptions {
  readonly engine: Engine;
  readonly index: number;
  readonly peers: readonly Link[];
  readonly runtime: Runtime;
}

interface Edge extends Dependency {
  /** The same in two gatherings only if it is the same wait. */
  readonly identity: string;
  /** Only for this partition's own. */
  readonly call?: Call;
}

export class DeadlockSweep extends Ticker {
  readonly #options: DeadlockSweepOptions;
  #sweeping = false;
  /** When each `any` wait was first seen as it is now. */
  #alternativesSince = new Map<string, number>();
  /** The newest waiting call at the last tick, and the newest that has had a sweep. */
  #seenTicket = 0;
  #sweptTicket = 0;
  #pause = 1;
  #ticksIdle = 0;

  constructor(options: DeadlockSweepOptions) {
    super(options.runtime, PERIOD_MS);
    this.#options = options;
  }

  protected hasWork(): boolean {
    return this.#options.engine.scheduler.inTransactions.size > 0;
  }

  protected tick(): void {
    let lasting = 0;
    const seen = this.#seenTicket;
    for (const { seq } of this.#options.engine.scheduler.inTransactions) {
      if (seq <= seen) lasting = Math.max(lasting, seq);
      this.#seenTicket = Math.max(this.#seenTicket, seq);
    }
    if (lasting === 0 || this.#sweeping) return;
    if (lasting > this.#sweptTicket) this.#pause = 1;
    if (++this.#ticksIdle < this.#pause) return;
    this.#ticksIdle = 0;
    this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE_TICKS);
    this.#sweptTicket = Math.max(this.#sweptTicket, lasting);
    this.#sweeping = true;
    void this.#sweep().finally(() => (this.#sweeping = false));
  }

  async #sweep(): Promise<void> {
    const first = this.#withoutYoungAlternatives(await this.#gather());
    if (!givingWay(first).some(({ call }) => call)) return;
    const second = await this.#gather();
    const earlier = new Set(first.map(({ identity }) => identity));
    // A wait with a way out is judged with all its ways, so none of those may have come or gone.
    let waits = second.filter(({ identity }) => earlier.has(identity));
    const later = new Set(second.map(({ identity }) => identity));
    const changed = [...first, ...second].filter(
      ({ identity }) => !earlier.has(identity) || !later.has(identity),
    );
    const unsettled = new Set(changed.map(({ xid }) => xid));
    waits = waits.filter(({ xid, kind }) => kind !== 'any' || !unsettled.has(xid));
    // Each that gives way, here or elsewhere, may free the rest.
    for (let due = givingWay(waits); due.length > 0; due = givingWay(waits)) {
      const { xid, kind } = due[0]!;
      // A victim may wait on several partitions, in different ways, and none may leave it to another.
      const alike = (wait: Edge): boolean =>
        wait.xid === xid && (wait.kind === 'queue') === (kind === 'queue');
      const ended = due.find((wait) => wait.call && alike(wait)) ?? due[0]!;
      if (ended.call) this.#end(ended.call, ended);
      waits = waits.filter((wait) => (ended.kind === 'queue' ? wait !== ended : wait.xid !== ended.xid));
    }
  }

  /** When one of a caller's `any` waits has been answered, the rest linger until it has acted on that. */
  #withoutYoungAlternatives(waits: Edge[]): Edge[] {
    const now = this.#options.runtime.now();
    const alternatives = waits.filter(({ kind }) => kind === 'any');
    const seen = new Map(
      alternatives.map(({ identity }) => [identity, this.#alternativesSince.get(identity) ?? now]),
    );
    // A caller that has lost one of its ways since the last look is as unsettled as one that has gained one.
    const gone = [...this.#alternativesSince.keys()].filter((identity) => !seen.has(identity));
    const shaken = new Set(gone.map((identity) => identity.split(' ')[2]));
    for (const { identity, xid } of alternatives) if (shaken.has(xid)) seen.set(identity, now);
    this.#alternativesSince = seen;
    const young = new Set(
      alternatives.filter(({ identity }) => now - seen.get(identity)! < LINGER_MS).map(({ xid }) => xid),
    );
    return waits.filter(({ xid, kind }) => kind !== 'any' || !young.has(xid));
  }

  #end(call: Call, { holder, kind }: Edge): void {
    const { engine } = this.#options;
    this.#pause = 1;
    engine.step(() => {
      if (!edgesOf(call).some((edge) => edge.holder.xid === holder && edge.kind === kind)) return;
      if (kind === 'queue') engine.scheduler.barge(call);
      else engine.scheduler.sacrifice(call);
    });
  }

  async #gather(): Promise<Edge[]> {
    const { engine, index, peers, runtime } = this.#options;
    const remote = await Promise.all(
      peers.map(async (peer, partition) => {
        if (partition === index || this.closed) return [];
        const waits = await within(
          runtime,
          PATIENCE_MS,
          ask(peer.connection(), Waits, []).catch(() => []),
        );
        return (waits ?? []).map(([xid, age, ticket, holder, kind]): Edge => {
          return { identity: `${partition} ${ticket} ${xid} ${holder} ${kind}`, xid, age, holder, kind };
        });
      }),
    );
    const local = [...engine.scheduler.inTransactions]
      .flatMap(edgesOf)
      .map(dependencyOf)
      .map((wait): Edge => ({
        ...wait,
        identity: `${index} ${wait.call.seq} ${wait.xid} ${wait.holder} ${wait.kind}`,
      }));
    return [...local, ...remote.flat()];
  }
}
