// Stops a two-phase commit at each of its steps, from outside the product, so that a test can kill something there.
import { expect } from 'chai';
import { ReadModifiers, connect } from 'tuplegrid';
import { freshType, idsOn } from './backends.js';
import { startFrameProxy } from './frame-proxy.js';
import { freePorts, startDaemon } from './processes.js';

/**
 * For a transaction whose home is partition 0, and which also changes 1 and 2. Each hold is
 * `[where, message, phase]`. `decided` says whether home has committed by then.
 */
export const COMMIT_STEPS = [
  step('before any prepare', false, [1, 'prepare', 'request'], [2, 'prepare', 'request']),
  step('with one partition prepared', false, [1, 'prepare', 'reply'], [2, 'prepare', 'request']),
  step('with the votes on their way', false, [1, 'prepare', 'reply'], [2, 'prepare', 'reply']),
  step('with the commit on its way to home', false, [0, 'commit', 'request']),
  step("with home's answer on its way", true, [0, 'commit', 'reply']),
  step('before any partition is told', true, [1, 'finish', 'request'], [2, 'finish', 'request']),
  step('with one partition told', true, [1, 'finish', 'reply'], [2, 'finish', 'request']),
  step('with both partitions told', true, [1, 'finish', 'reply'], [2, 'finish', 'reply']),
  step('before home hears that they know', true, [0, 'confirm', 'request']),
];

/** The same with a standalone manager, which adds a step at each end. */
export const MANAGED_COMMIT_STEPS = [
  step('before the manager is asked', false, ['manager', 'coordinate', 'request']),
  ...COMMIT_STEPS,
  step("with the manager's answer on its way", true, ['manager', 'coordinate', 'reply']),
];

function step(name, decided, ...holds) {
  return { name, decided, holds };
}

/**
 * Three partition processes that know each other by the URLs of their proxies, so all traffic passes
 * through those. A test that restarts a node puts the new one in `nodes`, so that `stop` ends it.
 */
export async function startProxiedCluster({ flags = () => [] } = {}) {
  const ports = await freePorts(3);
  const proxies = await Promise.all(ports.map((port) => startFrameProxy(`ws://127.0.0.1:${port}`)));
  const urls = proxies.map(({ url }) => url);
  const nodes = await Promise.all(
    ports.map((port, index) =>
      startDaemon(['serve', `--port=${port}`, `--partition=${index}`, `--peers=${urls}`, ...flags(index)]),
    ),
  );
  return { urls, proxies, nodes, stop: () => Promise.all([...nodes, ...proxies].map((part) => part.stop())) };
}

/** Runs such a cluster for the enclosing `describe`. Its `observer` is a client that no test holds up. */
export function useProxiedCluster(options) {
  const cluster = {};
  before(async () => {
    Object.assign(cluster, await startProxiedCluster(options));
    cluster.observer = await connect(cluster.urls);
  });
  after(async () => {
    await cluster.observer?.close();
    await cluster.stop?.();
  });
  return cluster;
}

/**
 * Call it before the commit. `proxies` has one for each partition, and `manager` for the steps that need it.
 * Other transactions pass, unless they share a connection with this one.
 */
export function holdCommitAt({ holds }, xid, proxies) {
  const held = holds.map(([where, name, phase]) =>
    proxies[where].hold(name, phase, (args) => args[0] === xid),
  );
  const all = Promise.all(held.map(({ reached }) => reached));
  return {
    reached: holds[0][1] === 'confirm' ? Promise.race([all, toldTwice(proxies[1], xid)]) : all,
    release: () => held.forEach(({ release }) => release()),
    cut: () => held.forEach(({ cut }) => cut()),
  };
}

/** A manager that was kept waiting sends no confirmation. Home then shows that it has none by repeating the news. */
function toldTwice(proxy, xid) {
  let times = 0;
  return new Promise((resolve) =>
    proxy.watch(({ name, args }) => name === 'finish' && args[0] === xid && ++times === 2 && resolve()),
  );
}

/** An account on each partition, in order, with a balance of 100. */
export async function openAccounts(space) {
  const Account = freshType({ id: 'id' }, 'Account');
  const ids = [0, 1, 2].map((partition) => idsOn(space, partition)[0]);
  await space.writeMultiple(
    Account,
    ids.map((id) => ({ id, balance: 100 })),
  );
  return { Account, ids };
}

/** Begins a transaction that pays 10 from the first account to each of the others. */
export async function beginTransfer(space, { Account, ids }, options) {
  const tx = await space.begin(options);
  for (const [at, id] of ids.entries())
    await tx.change(Account, { id }, { $inc: { balance: at === 0 ? -20 : 10 } }, { expect: 1 });
  return tx;
}

/** Expects that within 5 s every account can be locked, and that all show the outcome, applied once. */
export async function expectSettled(space, { Account, ids }, outcome) {
  const options = { modifiers: ReadModifiers.EXCLUSIVE_READ_LOCK, timeout: 5000 };
  const accounts = await space.transaction(
    (tx) => Promise.all(ids.map((id) => tx.readById(Account, id, options))),
    { retries: 0 },
  );
  const balances = accounts.map(({ balance }) => balance);
  expect(balances).to.deep.equal(outcome === 'committed' ? [80, 110, 110] : [100, 100, 100]);
}
