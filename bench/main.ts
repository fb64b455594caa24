/** This is `npm run bench`. It exits with 1 if a row fails or gives a wrong result. A missed target is only reported. */
import { constants as access, accessSync, writeFileSync } from 'node:fs';
import { availableParallelism, constants, cpus, totalmem } from 'node:os';
import { dirname } from 'node:path';
import { GROUPS, selectRows } from './catalogue.js';
import { forkRow } from './fork-row.js';
import { messageOf } from './measure/error-text.js';
import { type Options, parseOptions } from './options.js';
import { drawChart } from './report/chart.js';
import type { Run } from './report/results.js';
import { formatHeading, formatList, formatRow, formatVerdicts } from './report/table.js';
import { judge } from './report/verdicts.js';
import { withTemporaryDirectory } from './temporary-directory.js';
import { versionsFor } from './versions.js';

const interruption = new AbortController();
const interrupted = interruption.signal;

function interrupt(signal: NodeJS.Signals): void {
  process.exitCode = 128 + constants.signals[signal];
  interruption.abort();
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, interrupt);
// When the reader of the output has gone, as `head` does, the run ends as it would on a signal.
process.stdout.on('error', () => interrupt('SIGPIPE'));

async function main(options: Options): Promise<void> {
  if (options.list) return console.log(formatList(GROUPS));
  const rows = selectRows(options);
  for (const file of [options.json, options.chart]) if (file) accessSync(dirname(file), access.W_OK);
  const run: Run = {
    date: new Date().toISOString(),
    machine: {
      cpu: cpus()[0]?.model,
      cores: availableParallelism(),
      memoryGb: Math.round(totalmem() / 2 ** 30),
    },
    versions: await withTemporaryDirectory(() => versionsFor(rows, options)),
    settings: { quick: Boolean(options.quick), rounds: options.rounds, sampleMs: options.sampleMs },
    rows: [],
  };
  console.log(formatHeading(run));
  for (const row of rows) {
    if (interrupted.aborted) return;
    const start = performance.now();
    const outcome = await withTemporaryDirectory(() => forkRow({ name: row.name, options }, interrupted));
    if (interrupted.aborted) return;
    const result = { ...judge(row, outcome), seconds: (performance.now() - start) / 1000 };
    run.rows.push(result);
    console.log(formatRow(result));
  }
  console.log(formatVerdicts(run));
  if (options.json) writeFileSync(options.json, `${JSON.stringify(run, null, 2)}\n`);
  if (options.chart) writeFileSync(options.chart, drawChart(run));
  if (run.rows.some(({ error }) => error)) process.exitCode = 1;
}

await main(parseOptions(process.argv)).catch((error: unknown) => {
  if (interrupted.aborted) return;
  console.error(`error: ${messageOf(error)}`);
  process.exitCode = 1;
});
