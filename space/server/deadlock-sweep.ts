/**
 * Finds deadlocks that span partitions. A partition with a lasting lock wait gathers everyone's waits.
 * All partitions pick the same victim, the youngest of a cycle, and only the one where it waits acts.
 * The gathered waits are from different moments, so a cycle counts only if a second gathering shows the
 * very same waits: then they all held at once.
 */
import type { Call } from '../engine/call.js';
import type { Engine } from '../engine/engine.js';
import { binding, edgesOf, findPath, isYounger } from '../engine/locking/wait-graph.js';
import { type Runtime, within } from '../model/runtime.js';
import { type Link, ask } from '../protocol/connection.js';
import { type WaitKind, Waits } from '../protocol/transaction-messages.js';
import { Ticker } from './ticker.js';

const PERIOD_MS = 10;
/** While the same calls go on waiting, gatherings thin out to one in this many ticks. */
const LONGEST_PAUSE_TICKS = 20;
/** A partition that doesn't answer must not hold up a deadlock among the others. */
const PATIENCE_MS = 250;

export interface DeadlockSweepOptions {
  readonly engine: Engine;
  readonly index: number;
  readonly peers: readonly Link[];
  readonly runtime: Runtime;
}

interface Edge {
  /** The same in two gatherings only if it is the same wait. */
  readonly identity: string;
  readonly xid: string;
  readonly age: number;
  readonly holder: string;
  readonly kind: WaitKind;
  /** Only for this partition's own. */
  readonly call?: Call;
}

export class DeadlockSweep extends Ticker {
  readonly #options: DeadlockSweepOptions;
  #sweeping = false;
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
    const first = await this.#gather();
    if (deadlocked(first).length === 0) return;
    const second = await this.#gather();
    const earlier = new Set(first.map(({ identity }) => identity));
    const { engine } = this.#options;
    for (const { call, kind, holder } of deadlocked(second.filter(({ identity }) => earlier.has(identity)))) {
      this.#pause = 1;
      engine.step(() => {
        if (!edgesOf(call!).some((edge) => edge.holder.xid === holder)) return;
        if (kind === 'queue') engine.scheduler.barge(call!);
        else engine.scheduler.sacrifice(call!);
      });
    }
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
      .map(({ call, holder, kind }): Edge => {
        const { xid, age } = call.txn!;
        return {
          identity: `${index} ${call.seq} ${xid} ${holder.xid} ${kind}`,
          xid,
          age,
          holder: holder.xid,
          kind,
          call,
        };
      });
    return [...local, ...remote.flat()];
  }
}

/** This partition's waits that must give way: a mere place in a queue, or the youngest in a cycle of locks. */
function deadlocked(edges: readonly Edge[]): Edge[] {
  const byWaiter = new Map<string, Edge[]>();
  for (const edge of edges) if (!byWaiter.get(edge.xid)?.push(edge)) byWaiter.set(edge.xid, [edge]);
  for (const [xid, own] of byWaiter) byWaiter.set(xid, binding(own));
  return [...byWaiter.values()].flat().filter((edge) => {
    if (!edge.call) return false;
    const usable = (other: Edge): boolean =>
      edge.kind === 'queue' || (other.kind !== 'queue' && isYounger(edge, other));
    return findPath(edge.holder, edge.xid, (xid) => byWaiter.get(xid)?.filter(usable) ?? []) !== undefined;
  });
}
