/**
 * A worker's take, which counts an attempt at the entry.
 *
 * An entry that kills its worker's process also ends the attempts at all other entries that the process is handling. So
 * an entry is given up after the death of a worker only if no other job was running. If an entry's last attempt would
 * follow such a death, the claim only reserves the entry, and answers with attempt 0. The worker then lets its other
 * jobs finish and claims again in the same transaction, which begins the attempt.
 */
import type { Entry } from '../../model/values.js';
import { Access, type Claim, FindFlag, type RetryPolicy } from '../../protocol/data-messages.js';
import type { BodyOf } from '../../protocol/data-request.js';
import type { ResultOf } from '../../protocol/message.js';
import type { Steps } from '../slicing/slicer.js';
import { type Call, Wait } from '../state/call.js';
import type { Row } from '../state/row.js';
import type { Txn } from '../state/txn.js';
import type { Context } from './context.js';
import { acquire } from './find.js';

const MAX_BACKOFF_MS = 5 * 60 * 1000;

const reservations = new WeakMap<Txn, { row: Row; value: Entry }>();
/** What the heap needs for an entry's count of attempts, as a weight. */
const RETRY_WEIGHT = 100;

export function* claim(
  context: Context,
  call: Call,
  { filter, policy }: BodyOf<typeof Claim>,
): Steps<ResultOf<typeof Claim> | Wait> {
  const { txn } = call;
  const { maxAttempts } = policy;
  const reserved = txn && reservations.get(txn);
  if (reserved) {
    reservations.delete(txn);
    const { row, value } = reserved;
    // If the worker died during the last attempt, that attempt is made again.
    if (row.retry!.attempts >= maxAttempts) context.tables.attempts.count(row, -1);
    return { entry: value, attempt: beginAttempt(context, txn, row, policy, 'alone') };
  }

  const query = { filter, access: Access.take, flags: FindFlag.worker, limit: 1, ordering: null };
  context.budget.checkHeap(RETRY_WEIGHT, RETRY_WEIGHT * context.tables.attempts.size);
  const found = yield* acquire(context, call, query);
  if (found instanceof Wait) return found;
  const [hit] = found.hits;
  if (!hit) return null;
  const { value } = hit;
  const row = call.table.row(hit.id);
  if (!txn || !row.hasValue) return { entry: value, attempt: 1 };
  if (row.retry?.abandoned && row.retry.attempts + 1 >= maxAttempts) {
    reservations.set(txn, { row, value });
    return { entry: value, attempt: 0 };
  }
  return { entry: value, attempt: beginAttempt(context, txn, row, policy, 'with others') };
}

function beginAttempt(
  { tables: { attempts }, runtime }: Context,
  txn: Txn,
  row: Row,
  { backoffMs, maxAttempts, setAside }: RetryPolicy,
  /** Whether other jobs may run in the worker's process meanwhile. */
  runs: 'alone' | 'with others',
): number {
  const number = (row.retry?.attempts ?? 0) + 1;
  const excusable = runs === 'with others' && number <= maxAttempts;
  // The entry counts as abandoned until the worker is heard from, since an embedded partition dies with its worker.
  attempts.count(row, 1, { abandoned: excusable });
  const grown = backoffMs * 2 ** Math.min(number - 1, 30) * (1 + runtime.random() / 4);
  const pauseMs = Math.min(grown, Math.max(backoffMs, MAX_BACKOFF_MS));
  const attempt = { table: row.table, id: row.id, backoffMs: pauseMs };
  if (setAside ? number >= maxAttempts : number === maxAttempts) attempt.backoffMs = setAside ? Infinity : 0;
  (txn.attempts ??= []).push(attempt);
  if (excusable) {
    txn.onAbort = () => {
      const lostWorker = txn.session === undefined || txn.dueAt <= runtime.now();
      if (lostWorker) attempt.backoffMs = pauseMs;
      else attempts.count(row, 0);
    };
  }
  return number;
}
