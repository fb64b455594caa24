/** The scenario of many callers that move money among a few accounts, in any order. With no fault, all must succeed. */
import { Account, post, totalOf } from './bank.js';
import { startCluster } from './clusters.js';
import { Network } from './network.js';
import { ClientNode, startAll, times } from './nodes.js';
import { Violation, ensure } from './world.js';

export const CROWD = 300;
const BALANCE = 1000;
const TRANSFERS_EACH = 2;
/** One transfer alone takes about 3 ms on this network, so this is many times what they would take in turn. */
const PATIENCE_PER_TRANSFER_MS = 50;

/** Only a crowd makes queues long enough for the default `lockTimeout` to matter, but it is slow to simulate. */
export async function contention(
  world,
  callers = world.random.chance(0.03) ? CROWD : world.random.between(16, 48),
) {
  const { random } = world;
  const setting = { world, network: new Network(world, { latencyMs: 0.3 }) };
  const { urls } = await startCluster(setting, { partitions: random.between(2, 3) });
  const clients = times(random.between(1, 3), (at) => new ClientNode(setting, `c${at}`, { seeds: urls }));
  await startAll(world, clients);
  // On a slow disk four accounts pass some 60 transfers a second, so a crowd's queue alone would outlast the timeout.
  const ids = times(random.between(callers === CROWD ? 10 : 4, 10), (at) => `a${at}`);
  const [{ space }] = clients;
  await space.writeMultiple(
    Account,
    ids.map((id) => ({ id, balance: BALANCE, operations: [] })),
  );

  const readsFirst = random.chance(0.3);
  world.log('', `${callers} callers on ${ids.length} accounts${readsFirst ? ', which they read first' : ''}`);
  let done = 0;
  const transfer = async ({ space }, number) => {
    const from = random.pick(ids);
    const to = random.pick(ids.filter((id) => id !== from));
    const operation = { number, amounts: new Map() };
    let attempts = 0;
    const move = async (tx) => {
      if (++attempts === 2) world.count('transfers that were run again');
      if (readsFirst) for (const id of [from, to]) await tx.readById(Account, id);
      await post(tx, operation, from, -1);
      await post(tx, operation, to, 1);
    };
    await space.transaction(move).catch((error) => {
      throw new Violation('contended transfers finish', `${error.code}: ${error.message}`, { cause: error });
    });
    done++;
  };
  const work = times(callers, async (caller) => {
    for (let n = 0; n < TRANSFERS_EACH; n++)
      await transfer(clients[caller % clients.length], caller * TRANSFERS_EACH + n);
  });
  const total = callers * TRANSFERS_EACH;
  const inTime = world.until(
    'contended transfers finish',
    total * PATIENCE_PER_TRANSFER_MS,
    () => done === total,
    () => `${done} of ${total} have.`,
  );
  await Promise.all([...work, inTime]);

  const accounts = await space.readByIds(Account, ids);
  const describe = () => JSON.stringify(accounts);
  ensure(totalOf(accounts) === BALANCE * ids.length, 'money is conserved', describe);
  const postings = accounts.flatMap(({ operations }) => operations);
  ensure(postings.length === 2 * total, 'a balance is the sum of its operations, each once', describe);
}
