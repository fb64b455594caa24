/** Where blocked calls are filed, so that each is found by just the events that could unblock it. */
import type { Call, Wait } from './call.js';
import type { Store } from './store/store.js';

export function park(call: Call, wait: Wait): void {
  call.wait = wait;
  for (const row of wait.rows) row.lock!.enqueue(call);
  for (const txn of wait.txns) (txn.dependents ??= new Set()).add(call);
  if (wait.values) call.table.heldWrites.add(call);
  if (wait.watch)
    call.unwatch ??= call.table[wait.watch.exclusive ? 'takers' : 'readers'].add(call, call.query!.terms);
}

/** It stays among its table's readers or takers, where filing it again would cost more than passing it over. */
export function unpark(call: Call, store: Store): void {
  const { wait } = call;
  if (!wait) return;
  for (const row of wait.rows) {
    row.lock!.dequeue(call);
    store.tidy(row);
  }
  for (const txn of wait.txns) txn.dependents!.delete(call);
  if (wait.values) call.table.heldWrites.delete(call);
  call.wait = undefined;
}
