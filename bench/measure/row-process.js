// Each row has a process of its own, so that none inherits another's heap or compiled code.
import { ROWS } from '../catalogue.js';
import { createContext } from './context.js';
import { runRow } from './run-row.js';

const CLEANUP_PATIENCE_MS = 5000;

const { name, options } = JSON.parse(process.argv[2]);
const context = createContext(options);
let ending = false;

/** Servers that are still running when this process exits are killed by the modules that started them. */
async function end(report) {
  if (ending) return;
  ending = true;
  if (report.error) setTimeout(() => exit(report), CLEANUP_PATIENCE_MS);
  await context.close().catch((error) => (report.error ??= error.stack));
  exit(report);
}

function exit(report) {
  process.send(report, () => process.exit());
}

const fail = (error) => end({ error: error?.stack ?? String(error) });
for (const event of ['SIGINT', 'SIGTERM', 'SIGHUP', 'disconnect'])
  process.on(event, () => end({ error: 'interrupted' }));
process.on('uncaughtException', fail);

const row = ROWS.find((candidate) => candidate.name === name);
runRow(row, options, context).then(end, fail);
