/** One process's part in a transaction that another has exported. */
import { hasCode, messageOf } from '../../space/model/errors.js';
import { ask } from '../../space/protocol/connection.js';
import { TxFlag } from '../../space/protocol/data-messages.js';
import { Stopwatch } from '../../space/model/wall-clock.js';
import { OUTCOME_INQUIRY_MS } from '../../space/protocol/timing.js';
import { Enter, Inquire, Leave } from '../../space/protocol/transaction-messages.js';
import type { Handle } from '../handle.js';
import { Attempt } from './attempt.js';
import { readToken } from './token.js';
import { TransactionVenue } from './transaction-venue.js';
import { Transaction } from './transaction.js';

export async function resume<R>(
  handle: Handle,
  token: unknown,
  body: (tx: Transaction) => R,
): Promise<Awaited<R>> {
  const venue = await enter(handle, token);
  const { attempt } = venue;
  let result: Awaited<R> | undefined;
  let holds: string[];
  try {
    result = await body(new Transaction(venue, 'guest', undefined));
    if (attempt.ending) throw attempt.reportFailure();
    holds = await venue.prelude();
  } catch (error) {
    const veto = hasCode(error, 'ROLLBACK_ONLY') ? venue.veto : undefined;
    await leaveWithVeto(venue, messageOf(veto ? (veto.reason ?? 'it was marked rollback-only') : error));
    if (veto) return result as Awaited<R>;
    throw error;
  }
  // From here the transaction may commit, even if the answer is lost, so only home can say that it didn't.
  attempt.detach('unknown');
  try {
    await leave(venue, null, venue.participants ? holds : null);
  } finally {
    if (venue.participants) void follow(venue);
    else void attempt.epilogue?.(false);
  }
  return result;
}

async function enter(handle: Handle, token: unknown): Promise<TransactionVenue> {
  const { cluster, coordination } = handle;
  const { home, xid, shareKey } = readToken(token, cluster.all.length);
  const channel = cluster.channel(home);
  const [flags, age, chosenId] = await ask(channel.connection, Enter, [xid, shareKey], Infinity);
  // A close that began meanwhile had no attempt to abort. The part stays unfinished, which aborts the transaction.
  if (handle.closed) throw handle.closed;
  const isolation =
    flags & TxFlag.serializable
      ? 'SERIALIZABLE'
      : flags & TxFlag.readCommitted
        ? 'READ_COMMITTED'
        : 'REPEATABLE_READ';
  // The lease is the owner's, and runs at home.
  const attempt = new Attempt(coordination, {
    xid,
    chosenId,
    age,
    isolation,
    local: (flags & TxFlag.local) !== 0,
    leaseMs: Infinity,
  });
  attempt.scope.members.adopt(home, channel, shareKey);
  return new TransactionVenue(handle, attempt);
}

function leave({ attempt }: TransactionVenue, veto: string | null, holds: string[] | null): Promise<null> {
  const { home, key } = attempt.scope.members;
  return ask(home!.channel.connection, Leave, [attempt.terms.xid, key, veto, holds], Infinity);
}

/** If home doesn't get the veto, the part stays unfinished, which aborts the transaction just as well. */
async function leaveWithVeto(venue: TransactionVenue, reason: string): Promise<void> {
  const { attempt } = venue;
  if (attempt.ending) return attempt.ending;
  attempt.detach('aborted');
  await leave(venue, reason.slice(0, 1000), null).catch(() => {});
  await attempt.epilogue?.(false);
}

/** Asks home until it has an outcome, and then tells this process's participants. */
async function follow({ attempt, handle: { cluster } }: TransactionVenue): Promise<void> {
  const { partition, channel } = attempt.scope.members.home!;
  let sinceActive = new Stopwatch(cluster.runtime);
  for (let pauseMs = 2; !cluster.closed; pauseMs = Math.min(2 * pauseMs, 250)) {
    const [outcome] = await cluster
      .ask(partition, Inquire, [attempt.terms.xid, channel.connection.history])
      .catch(() => []);
    if (outcome === 'active') sinceActive = new Stopwatch(cluster.runtime);
    if (outcome === 'unknown' || sinceActive.elapsedMs > OUTCOME_INQUIRY_MS) return;
    if (outcome === 'committed' || outcome === 'aborted') {
      attempt.detach(outcome);
      return attempt.epilogue?.(outcome === 'committed');
    }
    await cluster.sleep(pauseMs);
  }
}
