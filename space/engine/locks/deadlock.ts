/**
 * Judges a set of waits: which of them can never end, and which must give way. It serves both for one
 * partition's waits and for those gathered from several, and takes time in proportion to their number.
 */
import type { WaitKind } from '../../protocol/transaction-messages.js';

/** A wait as any partition can describe it. */
export interface Dependency {
  readonly xid: string;
  readonly age: number;
  readonly kind: WaitKind;
  /** All waits for one lock share this list. It may include the waiter, who doesn't wait for itself. */
  readonly holders: readonly string[];
}

/** A wait that must give way, and a holder that it waits for in vain. */
export interface Resolution<D> {
  readonly wait: D;
  readonly holder: string;
}

/** The waits that can't end by themselves. */
export function deadlocked<D extends Dependency>(waits: readonly D[]): D[] {
  return [...new Graph(waits).stuck];
}

/**
 * The wait to end first, if there is a deadlock. The waits are taken away one by one, until one is found without which
 * all the rest can end. Mere places in queues are tried first, since giving up one aborts nobody. Transactions follow
 * from the youngest on, so that the victim is the youngest of its cycle.
 */
export function resolve<D extends Dependency>(waits: readonly D[]): Resolution<D> | undefined {
  const graph = new Graph(waits);
  if (graph.stuck.size === 0) return undefined;
  const byAge = [...graph.stuck].sort(
    (a, b) => b.age - a.age || (a.xid < b.xid ? 1 : a.xid > b.xid ? -1 : 0),
  );
  const queued = byAge.filter(({ kind }) => kind === 'queue');
  let last: Resolution<D> | undefined;
  for (const wait of [...queued, ...byAge]) {
    if (!graph.stuck.has(wait)) continue;
    last = { wait, holder: graph.stuckHolderOf(wait) };
    graph.remove(wait);
  }
  return last;
}

interface Waiter<D> {
  readonly xid: string;
  /** How many of its waits are stuck. */
  stuck: number;
  /** Its `any` waits, which all end when one does. */
  alternatives: D[];
  readonly holds: Holders<D>[];
}

interface Holders<D> {
  /** Those of them that are stuck themselves. */
  readonly stuck: Set<Waiter<D>>;
  readonly waits: D[];
  /** Whether any of them will end. */
  open: boolean;
}

/** A transaction that waits for nothing will end, and so will a wait for it. What is left over is stuck. */
class Graph<D extends Dependency> {
  readonly stuck: Set<D>;
  readonly #waiters = new Map<string, Waiter<D>>();
  readonly #holders = new Map<readonly string[], Holders<D>>();
  readonly #ending: D[] = [];

  constructor(waits: readonly D[]) {
    this.stuck = new Set(waits);
    for (const wait of waits) {
      const { xid } = wait;
      const waiter = this.#waiters.get(xid) ?? { xid, stuck: 0, alternatives: [], holds: [] };
      this.#waiters.set(xid, waiter);
      waiter.stuck++;
      if (wait.kind === 'any') waiter.alternatives.push(wait);
    }
    for (const wait of waits) this.#holdersOf(wait.holders).waits.push(wait);
    for (const [xids, holders] of this.#holders) {
      if (holders.stuck.size < xids.length) this.#open(holders);
      this.#review(holders);
    }
    this.#settle();
  }

  stuckHolderOf({ xid, holders }: D): string {
    for (const holder of this.#holders.get(holders)!.stuck) if (holder.xid !== xid) return holder.xid;
    return xid;
  }

  /** Supposes that the wait ends, and follows that up. */
  remove(wait: D): void {
    this.#ending.push(wait);
    this.#settle();
  }

  #holdersOf(xids: readonly string[]): Holders<D> {
    let holders = this.#holders.get(xids);
    if (holders) return holders;
    this.#holders.set(xids, (holders = { stuck: new Set(), waits: [], open: false }));
    for (const xid of xids) {
      const waiter = this.#waiters.get(xid);
      if (!waiter || holders.stuck.has(waiter)) continue;
      holders.stuck.add(waiter);
      waiter.holds.push(holders);
    }
    return holders;
  }

  #settle(): void {
    for (let wait = this.#ending.pop(); wait; wait = this.#ending.pop()) {
      if (!this.stuck.delete(wait)) continue;
      const waiter = this.#waiters.get(wait.xid)!;
      // A place in a queue may be one of the ways to an answer too, so when that wait ends, the `any` waits end with
      // it.
      if (wait.kind !== 'lock') for (const other of waiter.alternatives.splice(0)) this.#ending.push(other);
      if (--waiter.stuck > 0) continue;
      for (const holders of waiter.holds) {
        holders.stuck.delete(waiter);
        this.#open(holders);
        this.#review(holders);
      }
    }
  }

  /** One holder's end is enough for an `any` wait to be looked at again. */
  #open(holders: Holders<D>): void {
    if (holders.open) return;
    holders.open = true;
    for (const wait of holders.waits) if (wait.kind === 'any') this.#ending.push(wait);
  }

  /** Ends the waits for which no other transaction than their own is left to wait for. */
  #review({ stuck, waits }: Holders<D>): void {
    if (stuck.size > 1) return;
    const [last] = stuck;
    for (const wait of waits) if (!last || wait.xid === last.xid) this.#ending.push(wait);
  }
}
