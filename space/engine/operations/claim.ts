/**
 * A worker's take, which counts an attempt at the entry.
 *
 * An entry that kills its worker takes all others in hand with it, so a death blames only an entry that
 * ran alone. When a last attempt would follow a death, the claim reserves the entry and answers attempt
 * 0. The worker finishes its other work and claims again in the same transaction, which begins the attempt.
 */
import { Access, type Claim, FindFlag, type RetryPolicy } from '../../protocol/data-messages.js';
import type { ArgsOf, ResultOf } from '../../protocol/message.js';
import { type Call, Wait } from '../call.js';
import type { Row } from '../store/row.js';
import type { Txn } from '../transactions/txn.js';
import type { Context } from './context.js';
import { acquire } from './find.js';
import type { Hit } from './search.js';

const LONGEST_BACKOFF_MS = 5 * 60 * 1000;

const reservations = new WeakMap<Txn, Hit>();

export function claim(
  context: Context,
  call: Call,
  [, , , filter, policy]: ArgsOf<typeof Claim>,
): ResultOf<typeof Claim> | Wait {
  const { txn } = call;
  const [, maxAttempts] = policy;
  const reserved = txn && reservations.get(txn);
  if (reserved) {
    reservations.delete(txn);
    const { row, value } = reserved;
    // If the death was in the last attempt, that one is made again.
    if (row.retry!.attempts >= maxAttempts) context.store.countAttempt(row, -1);
    return [value, beginAttempt(context, txn, row, policy, 'alone')];
  }

  const wish = { filter, access: Access.take, flags: FindFlag.worker, limit: 1, ordering: null };
  const hits = acquire(context, call, wish);
  if (hits instanceof Wait) return hits;
  const [hit] = hits;
  if (!hit) return null;
  const { row, value } = hit;
  if (!txn || !row.value) return [value, 1];
  if (row.retry?.abandoned && row.retry.attempts + 1 >= maxAttempts) {
    reservations.set(txn, hit);
    return [value, 0];
  }
  return [value, beginAttempt(context, txn, row, policy, 'in company')];
}

function beginAttempt(
  { store, runtime }: Context,
  txn: Txn,
  row: Row,
  [backoffMs, maxAttempts, park]: RetryPolicy,
  manner: 'alone' | 'in company',
): number {
  const number = (row.retry?.attempts ?? 0) + 1;
  const excusable = manner === 'in company' && number <= maxAttempts;
  // It is abandoned until the worker is heard from, since an embedded partition dies with its worker.
  store.countAttempt(row, 1, excusable);
  const grown = backoffMs * 2 ** Math.min(number - 1, 30) * (1 + runtime.random() / 4);
  const pauseMs = Math.min(grown, Math.max(backoffMs, LONGEST_BACKOFF_MS));
  const attempt = { row, backoffMs: pauseMs };
  if (park ? number >= maxAttempts : number === maxAttempts) attempt.backoffMs = park ? Infinity : 0;
  (txn.attempts ??= []).push(attempt);
  if (excusable) {
    txn.onAbort = () => {
      const lostWorker = txn.session === undefined || txn.dueAt <= runtime.now();
      if (lostWorker) attempt.backoffMs = pauseMs;
      else store.countAttempt(row, 0, false);
    };
  }
  return number;
}
