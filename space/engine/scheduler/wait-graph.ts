/** Who waits for whom on this partition. */
import type { WaitKind } from '../../protocol/transaction-messages.js';
import { type Call, Wait } from '../state/call.js';
import type { Txn } from '../state/txn.js';
import type { Dependency } from '../locks/deadlock.js';

export interface Blockers {
  readonly kind: WaitKind;
  /** For a shared lock this is the lock's own list, so it may include the waiter. */
  readonly holders: readonly Txn[];
}

/** The transactions that a parked call waits for. */
export function blockersOf(call: Call): Blockers[] {
  let { wait } = call;
  // A change that is in line behind another waits for that call's transaction. If that call has none, the change waits
  // for whatever that call waits for.
  for (; wait?.behind; wait = wait.behind.wait) {
    const { txn } = wait.behind;
    if (txn) return txn === call.txn ? [] : [{ kind: 'lock', holders: [txn] }];
  }
  if (!wait || wait.needs === 'none') return [];
  const kind = wait.needs === 'any' ? 'any' : 'lock';
  const blockers: Blockers[] = [];
  const owners = new Set<Txn>();
  for (const { lock } of wait.rows) {
    const { owner, readers } = lock!;
    if (owner && owner !== call.txn) owners.add(owner);
    if (readers) blockers.push({ kind: wait.mode === 'shared' ? 'queue' : kind, holders: readers });
  }
  if (owners.size > 0) blockers.push({ kind, holders: [...owners] });
  const others = wait.txns.size === 0 ? [] : [...wait.txns].filter(({ ended }) => !ended);
  if (others.length > 0) blockers.push({ kind: wait.yields ? 'queue' : kind, holders: others });
  return blockers;
}

/** Each transaction other than its own that a parked call waits for. */
export function edgesOf(call: Call): { holder: Txn; kind: WaitKind }[] {
  return blockersOf(call).flatMap(({ kind, holders }) =>
    holders.filter((holder) => holder !== call.txn).map((holder) => ({ holder, kind })),
  );
}

/**
 * What a deadlock's victim waits for before it starts again. The first time that is nothing, since those that it held
 * up go first. But they may still be waiting for another reader, or be watchers who have yet to come for their entries.
 * It would then close the same cycle without end, so the next time it stays out until an older one that it waited for
 * has ended.
 */
export function waitToRestart(call: Call): Wait {
  const { age } = call.txn!;
  const wait = new Wait('shared');
  if (call.restarted) for (const { holder } of edgesOf(call)) if (holder.age <= age) wait.txns.add(holder);
  return wait;
}

export interface LocalDependency extends Dependency {
  readonly call: Call;
}

/**
 * Collects the waits of some transactions, then those of the transactions that they wait for, and so on.
 * With the reach `partition` it leaves out what can be judged only together with other partitions' waits.
 */
export class WaitWalk {
  readonly waits: LocalDependency[] = [];
  /** How much it has looked at so far. */
  steps = 0;
  readonly #reach: 'partition' | 'cluster';
  readonly #reached = new Set<Txn>();
  readonly #unvisited: Txn[] = [];
  readonly #lists = new Map<readonly Txn[], string[]>();

  constructor(reach: 'partition' | 'cluster') {
    this.#reach = reach;
  }

  /** The transactions that it has come to. With the reach `partition`, only those that are waiting. */
  get reached(): ReadonlySet<Txn> {
    return this.#reached;
  }

  add(txn: Txn): void {
    if (this.#reached.has(txn)) return;
    this.#reached.add(txn);
    if (txn.waiting) this.#unvisited.push(txn);
  }

  addBlockersOf(call: Call): void {
    for (const { holders } of blockersOf(call)) this.#list(holders);
  }

  /** Gives false if it stopped because it would have taken more than `mostSteps`. */
  run(mostSteps = Infinity): boolean {
    for (let txn = this.#unvisited.pop(); txn; txn = this.#unvisited.pop()) {
      const { xid, age, calls } = txn;
      if (this.steps + calls!.size > mostSteps) return false;
      for (const call of calls!) {
        this.steps++;
        if (this.#reach === 'partition' && call.wait!.watch?.scattered) continue;
        for (const { kind, holders } of blockersOf(call))
          this.waits.push({ xid, age, kind, holders: this.#list(holders), call });
      }
    }
    return true;
  }

  #list(holders: readonly Txn[]): string[] {
    let xids = this.#lists.get(holders);
    if (xids) return xids;
    this.#lists.set(holders, (xids = []));
    // As far as this partition can tell, a holder that isn't waiting will end. Listing one such holder is enough to
    // show that.
    let running = false;
    for (const holder of holders) {
      if (this.#reach === 'cluster' || holder.waiting) this.add(holder);
      else if (running) continue;
      else running = true;
      xids.push(holder.xid);
    }
    this.steps += xids.length;
    return xids;
  }
}
