import { DEFAULT_LEASE_MS } from '../../../client/transactions/options.js';
import { SpaceError, show, transactionAborted } from '../../../space/model/errors.js';
import { NAME, checkArgument, rule } from '../../../space/model/options.js';
import { Intervene } from '../../../space/protocol/transaction-messages.js';
import { HttpError } from '../answer.js';
import type { HeldTransactions } from '../held-transactions.js';
import { type Call, type Route, TRANSACTION_HEADER } from '../route.js';
import { COUNT, FLAG, MILLISECONDS, OUTCOME, TEXT, about, among, listOf, record } from '../schemas.js';

/**
 * An HTTP transaction isn't tied to a connection, so only its lease ends one that its caller has forgotten.
 */
const MAX_LEASE_MS = 3_600_000;
const LEASE_RULE = rule(
  `a number of milliseconds, more than 0 and at most ${MAX_LEASE_MS}`,
  (lease) => typeof lease === 'number' && lease > 0 && lease <= MAX_LEASE_MS,
);
const LEASE = about(`It is aborted this long from now, unless renewed; ${DEFAULT_LEASE_MS} by default.`, {
  type: 'number',
  exclusiveMinimum: 0,
  maximum: MAX_LEASE_MS,
});
const OUTCOME_FIELDS = { id: TEXT, outcome: OUTCOME };

function leaseOf(call: string, { body: { lease = DEFAULT_LEASE_MS } }: Call): number {
  checkArgument(call, 'lease', lease, LEASE_RULE);
  return lease as number;
}

export function transactionRoutes(held: HeldTransactions): Route[] {
  const owners = { method: 'POST', needs: 'full', transaction: 'required', gives: OUTCOME_FIELDS } as const;
  return [
    {
      method: 'POST',
      path: '/v1/begin',
      name: 'begin',
      summary: 'Begins a transaction, which this node holds',
      needs: 'full',
      takes: {
        id: about('An id of your choosing, claimed across the cluster. It makes a retry idempotent.', TEXT),
        isolation: among('READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE'),
        local: about('Refuse any call that needs a second partition.', FLAG),
        lease: LEASE,
      },
      gives: {
        id: about('Public: others see it.', TEXT),
        secret: about(`For the ${TRANSACTION_HEADER} header.`, TEXT),
      },
      async run(call) {
        const { tx, secret } = await held.begin(call.space, { ...call.body, lease: leaseOf('begin', call) });
        if (call.signal.aborted) await tx.abort();
        return { id: tx.id, secret };
      },
    },
    {
      ...owners,
      path: '/v1/commit',
      name: 'commit',
      summary: 'Commits. If the answer is lost, it can be sent again',
      takes: { timeout: about('After this it fails with OUTCOME_UNKNOWN; 30000 by default.', MILLISECONDS) },
      run: async ({ secret, body }) => ({ id: await held.commit(secret!, body), outcome: 'committed' }),
    },
    {
      ...owners,
      path: '/v1/abort',
      name: 'abort',
      summary: 'Drops the changes and frees the locks',
      run: async ({ secret }) => ({ id: await held.abort(secret!), outcome: 'aborted' }),
    },
    {
      ...owners,
      path: '/v1/renew',
      name: 'renewTransaction',
      summary: 'Gives the transaction a new lease',
      takes: { lease: LEASE },
      async run(call) {
        const tx = held.get(call.secret!);
        await tx.renew(leaseOf('renew', call));
        return { id: tx.id, outcome: 'active' };
      },
    },
    {
      method: 'GET',
      path: '/v1/transactions',
      name: 'listTransactions',
      summary: 'The open transactions of all clients, oldest first, and who waits for whom',
      needs: 'read',
      gives: {
        transactions: listOf(
          record({
            id: TEXT,
            age: MILLISECONDS,
            status: among('active', 'prepared'),
            partitions: listOf(COUNT),
            locks: COUNT,
            waitsFor: listOf(TEXT),
          }),
        ),
      },
      run: async ({ space }) => ({ transactions: await space.transactions() }),
    },
    {
      method: 'GET',
      path: '/v1/transactions/{id}',
      name: 'outcome',
      summary: 'What became of a transaction',
      needs: 'read',
      gives: OUTCOME_FIELDS,
      async run({ space, pathParam: id }) {
        const known = await space.outcome(id);
        if (known !== 'unknown') return { id, outcome: known };
        return { id, outcome: held.withId(id)?.status === 'active' ? 'active' : held.outcomeOf(id) };
      },
    },
    {
      method: 'POST',
      path: '/v1/transactions/{id}/abort',
      name: 'abortById',
      summary: "An operator aborts anyone's transaction, unless it is prepared",
      needs: 'full',
      gives: OUTCOME_FIELDS,
      run: (call) => intervene(held, call),
    },
  ];
}

async function intervene(held: HeldTransactions, { space, pathParam: id }: Call): Promise<object> {
  checkArgument('abortById', 'the id', id, NAME);
  const { cluster } = space;
  const own = held.withId(id);
  if (own?.status === 'active') {
    await own.scope().abort(transactionAborted(own.id, 'an operator ended it'));
    return { id, outcome: 'aborted' };
  }
  const answers = cluster.all.map((partition) => cluster.ask(partition, Intervene, { id, action: 'abort' }));
  const ended = await Promise.all(answers.map((answer) => answer.catch(() => false)));
  if (ended.includes(true)) {
    // One partition's abort prevents the commit, unless the transaction only watched that partition, which then has
    // no say in it.
    if ((await space.outcome(id)) !== 'committed') return { id, outcome: 'aborted' };
    throw new SpaceError('PRECONDITION_FAILED', `Transaction ${show(id)} has already committed.`);
  }
  await Promise.all(answers);
  if ((await space.transactions()).some((open) => open.id === id))
    throw new SpaceError(
      'PRECONDITION_FAILED',
      `Transaction ${show(id)} is prepared, so only its home can end it.`,
    );
  throw new HttpError(404, 'NOT_FOUND', `No open transaction has the id ${show(id)}.`);
}
