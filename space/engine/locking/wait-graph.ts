/** Who waits for whom, and the search for cycles. A deadlock on one partition and one across several share it. */
import type { WaitKind } from '../../protocol/transaction-messages.js';
import type { Call } from '../call.js';
import type { Txn } from '../transactions/txn.js';

export interface Edge {
  readonly call: Call;
  readonly holder: Txn;
  readonly kind: WaitKind;
}

/** The transactions that a parked call waits for. */
export function edgesOf(call: Call): Edge[] {
  const { wait, txn } = call;
  if (!wait || wait.needs === 'none') return [];
  const holders = new Map<Txn, WaitKind>();
  for (const holder of wait.txns)
    if (holder.state !== 'ended') holders.set(holder, wait.polite ? 'queue' : 'lock');
  for (const { lock } of wait.rows) {
    const kind = wait.mode === 'shared' && !lock!.owner ? 'queue' : 'lock';
    for (const holder of lock!.holders())
      if (holder !== txn && holders.get(holder) !== 'lock') holders.set(holder, kind);
  }
  return Array.from(holders, ([holder, kind]) => ({
    call,
    holder,
    kind: kind === 'lock' && wait.needs === 'any' ? 'any' : kind,
  }));
}

/** A wait as any partition can describe it: the waiter's id and age, and the holder's id. */
export interface Dependency {
  readonly xid: string;
  readonly age: number;
  readonly holder: string;
  readonly kind: WaitKind;
}

export type LocalDependency = Dependency & { readonly call: Call };

export function dependencyOf({ call, holder, kind }: Edge): LocalDependency {
  return { xid: call.txn!.xid, age: call.txn!.age, holder: holder.xid, kind, call };
}

function isYounger(a: Dependency, b: Dependency): boolean {
  return a.age === b.age ? a.xid > b.xid : a.age > b.age;
}

/**
 * The waits that can't end by themselves. A transaction that waits for nothing will end, and so will a wait
 * for it. Of a transaction's `any` waits, one that ends is enough to end them all.
 */
function endless<D extends Dependency>(waits: readonly D[]): readonly D[] {
  for (;;) {
    const waiters = new Set(waits.map(({ xid }) => xid));
    const ending = waits.filter(({ holder }) => !waiters.has(holder));
    if (ending.length === 0) return waits;
    const freed = new Set(ending.filter(({ kind }) => kind === 'any').map(({ xid }) => xid));
    waits = waits.filter(
      ({ xid, holder, kind }) => waiters.has(holder) && !(kind === 'any' && freed.has(xid)),
    );
  }
}

/** Gives a test of whether one of these waits lies on a cycle of them. */
function cyclesIn(waits: readonly Dependency[]): (wait: Dependency) => boolean {
  const holders = new Map<string, string[]>();
  for (const { xid, holder } of waits) if (!holders.get(xid)?.push(holder)) holders.set(xid, [holder]);
  return ({ xid, holder }) => {
    const reached = new Set([holder]);
    for (const at of reached) {
      if (at === xid) return true;
      for (const next of holders.get(at) ?? []) reached.add(next);
    }
    return false;
  };
}

/**
 * The waits that must give way: a mere place in a queue, or that of a transaction which is deadlocked
 * with older ones alone. Those come first that cost least: places in queues, and then the oldest victim's,
 * whose abort may spare the younger.
 */
export function givingWay<D extends Dependency>(waits: readonly D[]): D[] {
  const stuck = endless(waits);
  const circular = stuck.filter(cyclesIn(stuck));
  const locks = stuck.filter(({ kind }) => kind !== 'queue');
  const victims = circular.filter((wait) => {
    if (wait.kind === 'queue') return false;
    const withElders = endless(locks.filter((other) => !isYounger(other, wait)));
    return withElders.includes(wait) && cyclesIn(withElders)(wait);
  });
  return [
    ...circular.filter(({ kind }) => kind === 'queue'),
    ...victims.sort((a, b) => (isYounger(a, b) ? 1 : -1)),
  ];
}

/** The wait to end, if the transaction is in a deadlock on this partition alone. */
export function localDeadlock(txn: Txn): LocalDependency | undefined {
  const edges: Edge[] = [];
  const reached = new Set([txn]);
  for (const { calls } of reached) {
    for (const call of calls) {
      if (call.wait!.watch?.scattered) continue;
      for (const edge of edgesOf(call)) {
        edges.push(edge);
        reached.add(edge.holder);
      }
    }
  }
  return edges.some(({ holder }) => holder === txn) ? givingWay(edges.map(dependencyOf))[0] : undefined;
}
