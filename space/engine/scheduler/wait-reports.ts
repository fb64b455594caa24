/** What a partition tells its peers of its waits, so that they can find the deadlocks that span partitions. */
import { SpaceError } from '../../model/errors.js';
import type { ResultOf } from '../../protocol/message.js';
import type { Waits, WaitsOf } from '../../protocol/transaction-messages.js';
import type { Call } from '../state/call.js';
import type { Txn } from '../state/txn.js';
import { WaitWalk, edgesOf } from './wait-graph.js';

/** While no more calls than this are waiting, a report also has those that the peer is likely to ask about next. */
export const FEW_WAITS = 1000;
const MAX_EDGES = 100_000;

interface Waiting extends Iterable<Call> {
  readonly size: number;
}

export function reportWaits(asked: Iterable<Txn | undefined>, waiting: Waiting): ResultOf<typeof WaitsOf> {
  const walk = new WaitWalk('cluster');
  for (const txn of asked) if (txn) walk.add(txn);
  if (waiting.size <= FEW_WAITS) for (const { txn, wait } of waiting) if (wait!.holding) walk.add(txn!);
  walk.run();
  const places = new Map<readonly string[], number>();
  const waits = walk.waits.map(({ xid, age, call, kind, holders }) => {
    if (!places.has(holders)) places.set(holders, places.size);
    return { xid, age, seq: call.seq, kind, holderList: places.get(holders)! };
  });
  return { waits, holderLists: [...places.keys()] };
}

/** A peer of minor version 0 wants every pair of a waiter and a holder. */
export function reportEdges(waiting: Waiting): ResultOf<typeof Waits> {
  const edges: ResultOf<typeof Waits> = [];
  for (const call of waiting) {
    const { xid, age } = call.txn!;
    for (const { holder, kind } of edgesOf(call))
      edges.push({ xid, age, seq: call.seq, holder: holder.xid, kind });
    if (edges.length > MAX_EDGES)
      throw new SpaceError('LIMIT_EXCEEDED', 'There are too many waits to list for a node of this release.');
  }
  return edges;
}
