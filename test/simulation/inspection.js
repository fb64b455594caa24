/** What a client of its own finds out once the faults have ended. */
import { ReadModifiers } from '../../dist/src/api.js';
import { Account, Job } from './bank.js';
import { Checks } from './checks.js';
import { Violation } from './world.js';

/** Well under a transaction's default lease, so that a lock which only the lease would free is caught. */
export const SETTLING_MS = 30_000;

/** Waits for the space to settle, and runs all checks of the history. `confirmed()` says whether no decision is waiting to be. */
export async function judge(world, space, { history, workload, confirmed, mayBeLost }) {
  await awaitNoTransactions(world, space);
  const state = await readState(world, space, workload);
  await world.until('every decision is confirmed', SETTLING_MS, confirmed);
  const checks = new Checks(history, state, mayBeLost);
  checks.all();
  await askOutcomes(world, space, history, checks);
  checks.all();
  return { state, checks };
}

export async function awaitNoTransactions(world, space) {
  let open;
  const none = async () => (open = await space.transactions().catch(unavailable))?.length === 0;
  await world.until('no transaction is left', SETTLING_MS, none, () => JSON.stringify(open));
}

/** Reads everything under exclusive locks, which it refuses to wait for, and proves that changes are taken. */
export async function readState(world, space, { accountIds, sheets }) {
  const options = { modifiers: ReadModifiers.EXCLUSIVE_READ_LOCK, timeout: 0 };
  const read = async (tx) => {
    const accounts = await tx.readByIds(Account, accountIds, options);
    if (accounts.includes(null)) throw new Violation('money is conserved', 'an account is gone');
    await tx.writeMultiple(Account, [...accounts]);
    for (const sheet of sheets) accounts.push(await sheet.readWhole(tx, options));
    return { accounts, jobs: await tx.readMultiple(Job, {}, { ...options, orderBy: { id: 'asc' } }) };
  };
  let state;
  let failure;
  const refused = (error) => {
    if (error.code === 'LOCK_TIMEOUT') throw new Violation('no lock is left', error.message);
    failure = error;
    if (error.code !== 'TRANSACTION_ABORTED') unavailable(error);
  };
  const done = async () => (state = await space.transaction(read, { retries: 0 }).catch(refused));
  await world.until('the space works again', 2 * SETTLING_MS, done, () => failure.message);
  return state;
}

/** Asks about each transaction, and adds the answers to the history. Where an answer is owed, there must be one. */
async function askOutcomes(world, space, history, checks) {
  const ask = async (operation) => {
    const { tx, chosenId, recoveryKey, unknown } = operation;
    const outcome = await space.outcome(tx.id);
    const owed = checks.applied(operation) && (chosenId || (unknown && tx.status !== 'committed'));
    if (outcome === 'active' || (owed && outcome !== 'committed'))
      throw new Violation('space.outcome knows', `it says ${outcome} of ${operation}`);
    if (unknown) world.count(`unknown outcomes found ${checks.applied(operation) ? 'committed' : 'aborted'}`);
    history.told(operation, outcome, Infinity);
    if (!recoveryKey || operation.released) return;
    const recovered = await space.recover(recoveryKey);
    if (recovered !== (checks.applied(operation) ? 'committed' : 'aborted'))
      throw new Violation('space.recover knows', `it says ${recovered} of ${operation}`);
    world.count('participants recovered');
  };
  const worthAsking = ({ tx, unknown, chosenId, recoveryKey }) =>
    tx && (unknown || chosenId || recoveryKey || world.random.chance(0.2));
  await Promise.all(history.operations.filter(worthAsking).map(ask));
}

function unavailable(error) {
  if (error.code !== 'UNAVAILABLE' && error.code !== 'STORAGE_ERROR') throw error;
}
