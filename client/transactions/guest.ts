/** A guest is a process that works in a transaction which another has exported. It votes, but the owner commits. */
import { hasCode, messageOf } from '../../space/model/errors.js';
import type { Isolation } from '../../space/model/modifiers.js';
import { Stopwatch } from '../../space/model/wall-clock.js';
import { ask } from '../../space/protocol/connection.js';
import { TxFlag } from '../../space/protocol/data-request.js';
import { OUTCOME_INQUIRY_MS } from '../../space/protocol/timing.js';
import { Enter, Inquire, Leave } from '../../space/protocol/transaction-messages.js';
import type { GuestEntry } from './branches.js';
import type { TransactionRegistry } from './registry.js';
import { readToken } from './token.js';
import { TransactionScope } from './transaction-scope.js';
import { Transaction } from './transaction.js';

interface Guest extends GuestEntry {
  readonly scope: TransactionScope;
}

export async function resume<R>(
  registry: TransactionRegistry,
  token: unknown,
  body: (tx: Transaction) => R,
): Promise<Awaited<R>> {
  const guest = await enter(registry, token);
  const { scope } = guest;
  let result: Awaited<R> | undefined;
  let holds: string[];
  try {
    result = await body(new Transaction(scope));
    holds = scope.ended ? [] : await scope.collectVotes();
    if (scope.ended) throw scope.reportFailure();
  } catch (error) {
    const veto = hasCode(error, 'ROLLBACK_ONLY') ? scope.veto : undefined;
    await leaveWithVeto(guest, messageOf(veto ? (veto.reason ?? 'it was marked rollback-only') : error));
    if (veto) return result as Awaited<R>;
    throw error;
  }
  // From here the transaction may commit even if the answer is lost, so only the home can say that it didn't.
  scope.detach('unknown');
  try {
    await leave(guest, null, scope.participants ? holds : null);
  } finally {
    void (scope.participants ? awaitOutcome(guest) : scope.tellListeners());
  }
  return result;
}

async function enter(registry: TransactionRegistry, token: unknown): Promise<Guest> {
  const { handle } = registry;
  const { home, xid, shareKey } = readToken(token, handle.cluster.all.length);
  const entry = { partition: home, session: handle.cluster.session(home), shareKey };
  const { flags, age, chosenId } = await ask(entry.session.connection, Enter, { xid, shareKey }, Infinity);
  // A close that began meanwhile had nothing to abort. The part stays unfinished, which aborts the transaction.
  handle.checkOpen();
  const [isolation, local] = [isolationOf(flags), (flags & TxFlag.local) !== 0];
  // The lease is the owner's, and runs at the home.
  const settings = {
    role: 'guest',
    xid,
    chosenId,
    name: undefined,
    age,
    isolation,
    local,
    leaseMs: Infinity,
    contended: undefined,
  } as const;
  return { ...entry, scope: new TransactionScope(registry, settings, entry) };
}

function isolationOf(flags: number): Isolation {
  if (flags & TxFlag.serializable) return 'SERIALIZABLE';
  return flags & TxFlag.readCommitted ? 'READ_COMMITTED' : 'REPEATABLE_READ';
}

function leave(
  { scope, session, shareKey }: Guest,
  veto: string | null,
  holds: string[] | null,
): Promise<null> {
  return ask(session.connection, Leave, { xid: scope.settings.xid, shareKey, veto, holds }, Infinity);
}

/** If the home doesn't get the veto, the part stays unfinished, which aborts the transaction just as well. */
async function leaveWithVeto(guest: Guest, reason: string): Promise<void> {
  const { scope } = guest;
  if (scope.ended) return scope.abort();
  scope.detach('aborted');
  await leave(guest, reason.slice(0, 1000), null).catch(() => {});
  await scope.tellListeners();
}

/** Asks the home until it has an outcome, and then tells this process's participants. */
async function awaitOutcome({ scope, partition, session }: Guest): Promise<void> {
  const { cluster } = scope;
  const question = { xid: scope.settings.xid, history: session.connection.history };
  let sinceActive = new Stopwatch(cluster.runtime);
  for (let pauseMs = 2; !cluster.closed; pauseMs = Math.min(2 * pauseMs, 250)) {
    const outcome = (await cluster.ask(partition, Inquire, question).catch(() => undefined))?.outcome;
    if (outcome === 'active') sinceActive = new Stopwatch(cluster.runtime);
    if (outcome === 'unknown' || sinceActive.elapsedMs > OUTCOME_INQUIRY_MS) return;
    if (outcome === 'committed' || outcome === 'aborted') {
      scope.detach(outcome);
      return scope.tellListeners();
    }
    await cluster.sleep(pauseMs);
  }
}
