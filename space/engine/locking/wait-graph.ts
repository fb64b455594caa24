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

/**
 * Drops the waits that have another way out. Of a transaction's `any` edges one is enough to free it,
 * so they bind it only if they all lead to the same holder.
 */
export function binding<E extends { kind: WaitKind; holder: unknown }>(edges: readonly E[]): E[] {
  const alternatives = new Set(edges.filter(({ kind }) => kind === 'any').map(({ holder }) => holder));
  return edges.filter(({ kind }) => kind !== 'any' || alternatives.size === 1);
}

/** The edges of a path from one node to another (or round to itself), if there is one. */
export function findPath<N, E extends { holder: N }>(
  from: N,
  to: N,
  edgesFrom: (node: N) => readonly E[],
): E[] | undefined {
  const reachedBy = new Map<N, [N, E]>();
  const frontier = [from];
  for (const node of frontier) {
    for (const edge of edgesFrom(node)) {
      if (edge.holder === to) {
        const path = [edge];
        for (let at = node; at !== from; at = reachedBy.get(at)![0]) path.push(reachedBy.get(at)![1]);
        return path.reverse();
      }
      if (edge.holder === from || reachedBy.has(edge.holder)) continue;
      reachedBy.set(edge.holder, [node, edge]);
      frontier.push(edge.holder);
    }
  }
  return undefined;
}

export function isYounger(a: { age: number; xid: string }, b: { age: number; xid: string }): boolean {
  return a.age === b.age ? a.xid > b.xid : a.age > b.age;
}

/** A cycle of waits through the transaction, on this partition alone. */
export function localCycle(txn: Txn): Edge[] | undefined {
  if (txn.rows.length === 0 && txn.predicates.length === 0) return undefined;
  return findPath(txn, txn, ({ calls }) =>
    binding(calls.flatMap((call) => (call.wait?.watch?.scattered ? [] : edgesOf(call)))),
  );
}
