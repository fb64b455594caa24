/** `npm start [-- FILE]`: settles payment orders on three partition processes and a manager. */
import { resolve } from 'node:path';
import { Command } from 'commander';
import { startLocalCluster } from '../cli/local/local-cluster.js';
import { printable, table } from '../cli/io/table.js';
import { type Space, SpaceError, connect } from '../index.js';
import { type Order, generateOrders, readOrders } from './orders.js';
import { audit, load, settle } from './settlement.js';

const PARTITIONS = 3;
const WORKERS = 32;
const GENERATED_ORDERS = 5000;
/** How a line of a daemon's log begins at the level `info`. */
const INFORMATION = '{"level":30,';

const figure = (count: number): string => Math.round(count).toLocaleString('en-US');

async function run(file: string | undefined): Promise<void> {
  // npm runs its scripts in the package's folder, and puts the user's own folder in INIT_CWD.
  const folder = (process.env.npm_lifecycle_event === 'start' && process.env.INIT_CWD) || '.';
  const orders =
    file === undefined ? generateOrders(GENERATED_ORDERS) : await readOrders(resolve(folder, file));
  console.log(
    `Orders: ${figure(orders.length)}, ${file === undefined ? 'generated' : `from ${printable(file)}`}`,
  );

  const log = (line: string): unknown => line.startsWith(INFORMATION) || console.error(line);
  const cluster = await startLocalCluster({ partitions: PARTITIONS, port: 0, log });
  try {
    for (const { name, url, pid } of cluster.daemons) console.log(`Started ${name} at ${url}, pid ${pid}`);
    await using space = await connect(cluster.url, { manager: 'discover' });
    await Promise.race([report(space, orders), cluster.failed.then((error) => Promise.reject(error))]);
  } finally {
    await cluster.close();
  }
}

async function report(space: Space, orders: readonly Order[]): Promise<void> {
  await load(space, orders);
  const startedAt = performance.now();
  const { local, distributed } = await settle(space, WORKERS);
  const seconds = (performance.now() - startedAt) / 1000;
  const settled = local + distributed;
  console.log(`\nSettled ${figure(settled)} orders with ${WORKERS} workers in ${seconds.toFixed(2)} s`);
  console.log(`Rate: ${figure(settled / seconds)} transactions per second`);
  console.log(`Commits: ${figure(local)} local, ${figure(distributed)} distributed\n`);

  const { accounts, banks, discrepancies } = await audit(space, orders);
  const total = banks.reduce((sum, { cents }) => sum + cents, 0);
  console.log(
    table([['bank', 'cents'], ...banks.map(({ id, cents }) => [String(id), cents]), ['total', total]]),
  );
  if (discrepancies.length === 0) {
    console.log(
      `\nAudit passed: no order is left, all ${figure(accounts)} accounts paid exactly what they owed, ` +
        `and all ${figure(banks.length)} banks got exactly their due.`,
    );
  } else {
    console.log(['\nAudit FAILED:', ...discrepancies.map(printable)].join('\n  '));
    process.exitCode = 1;
  }
}

try {
  await new Command('npm start --')
    .description('Settles payment orders on a local cluster, one transaction each, and audits the balances.')
    .argument(
      '[file]',
      'JSON Lines like {"id":1,"account":7,"bank":"AB","cents":2450}; by default, generated',
    )
    .action(run)
    .parseAsync();
} catch (error) {
  if (!(error instanceof SpaceError)) throw error;
  console.error(`tuplegrid: ${error.message} (${error.code})`);
  process.exitCode = 1;
}
