/** A worker's take, which counts an attempt at the entry. */
import { Access, type Claim, FindFlag } from '../../protocol/data-messages.js';
import type { ArgsOf, ResultOf } from '../../protocol/message.js';
import { type Call, Wait } from '../call.js';
import type { Context } from './context.js';
import { acquire } from './find.js';

const LONGEST_BACKOFF_MS = 5 * 60 * 1000;

export function claim(
  context: Context,
  call: Call,
  args: ArgsOf<typeof Claim>,
): ResultOf<typeof Claim> | Wait {
  const [, , , filter, [backoffMs, maxAttempts, park]] = args;
  const hits = acquire(context, call, {
    filter,
    access: Access.take,
    flags: FindFlag.worker,
    limit: 1,
    ordering: null,
  });
  if (hits instanceof Wait) return hits;
  if (hits.length === 0) return null;
  const { row, value } = hits[0]!;
  if (!call.txn || !row.value) return [value, 1];
  const attempt = context.store.countAttempt(row, 1);
  // Jitter parts entries that failed together, as all do whose process one of them killed.
  const grown = backoffMs * 2 ** Math.min(attempt - 1, 30) * (1 + context.runtime.random() / 4);
  const spent = attempt === maxAttempts && !park ? 0 : attempt >= maxAttempts && park ? Infinity : undefined;
  (call.txn.attempts ??= []).push({
    row,
    backoffMs: spent ?? Math.min(grown, Math.max(backoffMs, LONGEST_BACKOFF_MS)),
  });
  return [value, attempt];
}
