/** A parked call is filed with each thing that it waits for, so that only the events that could unblock it find it. */
import type { Call, Wait } from '../state/call.js';
import type { Row } from '../state/row.js';
import type { Txn } from '../state/txn.js';

export function park(call: Call, wait: Wait): void {
  const { txn } = call;
  call.wait = wait;
  if (txn) {
    wait.holding = txn.holding;
    (txn.calls ??= new Set()).add(call);
    if (wait.watch?.consumes) (txn.waitingTakers ??= new Set()).add(call);
  }
  if (wait.behind) (wait.behind.followers ??= new Set()).add(call);
  for (const row of wait.rows) row.lock!.enqueue(call);
  for (const holder of wait.txns) (holder.dependents ??= new Set()).add(call);
  if (wait.values) call.table.heldWrites.add(call);
  if (wait.watch)
    call.unwatch ??= call.table[wait.watch.consumes ? 'waitingTakers' : 'waitingReaders'].add(
      call,
      call.query!.terms,
    );
}

/** The call stays among its table's readers or takers, where filing it again would cost more than passing it over. */
export function unpark(call: Call): void {
  const { wait } = call;
  if (!wait) return;
  call.txn?.calls!.delete(call);
  call.txn?.waitingTakers?.delete(call);
  wait.behind?.followers!.delete(call);
  for (const row of wait.rows) row.table.shared.objects.list(row).lock!.dequeue(call);
  for (const txn of wait.txns) txn.dependents!.delete(call);
  if (wait.values) call.table.heldWrites.delete(call);
  call.wait = undefined;
}

/** Adds to `woken` the transaction's own parked calls that may get on, now that it has locked or changed the row. */
export function wakeOwnCalls(txn: Txn, row: Row, woken: Call[]): void {
  const { table, lock } = row;
  const calls = txn.calls!;
  if (lock?.queue && lock.queue.length <= calls.size) {
    for (const call of lock.queue) if (call.txn === txn) woken.push(call);
  } else if (lock?.queue) {
    for (const call of calls) if (lock.queuedAfter(call.seq - 1) === call) woken.push(call);
  }
  if (!txn.waitingTakers?.size) return;
  // Its own write is there for it to take, and so is the next in a FIFO group whose oldest entry it has taken.
  const entries = table.grouped ? [row.pending, row.value] : [row.pending];
  for (const call of table.waitingTakers.list(...entries)) {
    if (!txn.waitingTakers.has(call) || !entries.some((entry) => entry && call.query!.matches(entry)))
      continue;
    woken.push(call);
    if (call.wait!.takes && !call.peeks && !table.grouped) break;
  }
}
