/**
 * The entry point of the process that runs one row. Each row has a process of its own, so that none inherits
 * another's heap or optimised code. It sends the row's outcome to its parent, and exits.
 */
import { ROWS } from './catalogue.js';
import { createContext } from './measure/context.js';
import { stackOf } from './measure/error-text.js';
import { type RowOutcome, runRow } from './measure/run-row.js';
import type { Options } from './options.js';

/** After a failure, the process exits when this time is up, even if a cleanup is stuck. */
const CLEANUP_TIMEOUT_MS = 5000;

/** The process takes this, as JSON, for its only argument. */
export interface RowRequest {
  readonly name: string;
  readonly options: Options;
}

const { name, options } = JSON.parse(process.argv[2] ?? '') as RowRequest;
const context = createContext(options);
let ending = false;

/** Servers that are still running when this process exits are killed by the modules that started them. */
function end(outcome: RowOutcome): void {
  if (ending) return;
  ending = true;
  if (outcome.error) setTimeout(() => exit(outcome), CLEANUP_TIMEOUT_MS);
  context.close().then(
    () => exit(outcome),
    (error: unknown) => exit({ ...outcome, error: outcome.error ?? stackOf(error) }),
  );
}

function exit(outcome: RowOutcome): void {
  process.send?.(outcome, () => process.exit());
}

const fail = (error: unknown) => end({ error: stackOf(error) });
for (const event of ['SIGINT', 'SIGTERM', 'SIGHUP', 'disconnect'])
  process.on(event, () => end({ error: 'interrupted' }));
process.on('uncaughtException', fail);

const row = ROWS.find((candidate) => candidate.name === name);
if (row) runRow(row, options, context).then(end, fail);
else end({ error: `no row is named "${name}"` });
