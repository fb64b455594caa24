// `npm run bench`. It exits with 1 if a row fails or gives a wrong result; a missed target is only reported.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { constants as access, accessSync, chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, constants, cpus, tmpdir, totalmem } from 'node:os';
import { dirname, join } from 'node:path';
import { GROUPS, contendersOf, selectRows } from './catalogue.js';
import { createContext } from './measure/context.js';
import { parseOptions } from './options.js';
import { drawChart } from './report/chart.js';
import { formatHeading, formatList, formatRow, formatVerdicts } from './report/table.js';
import { judge } from './report/verdicts.js';
import { postgresVersion } from './servers/postgres.js';
import { redisVersion } from './servers/redis.js';

const ROW_PROCESS = new URL('measure/row-process.js', import.meta.url);
const TEMPORARY = tmpdir();
const PEERS = {
  redis: { version: redisVersion, debianPackage: 'redis-server' },
  postgres: { version: postgresVersion, debianPackage: 'postgresql' },
};

let child;
let interruption;
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => {
    interruption = signal;
    child?.kill('SIGTERM');
  });
}
// A reader that has gone, such as `head`, ends the run as a signal does.
process.stdout.on('error', () => {
  interruption = 'SIGPIPE';
  child?.kill('SIGTERM');
});

/** The versions of what will run. It fails now if a peer is missing, and not minutes into the run. */
async function versionsFor(rows, options) {
  const versions = { node: process.versions.node };
  for (const [name, { version, debianPackage }] of Object.entries(PEERS)) {
    if (!rows.some((row) => contendersOf(row, options).includes(name))) continue;
    const context = createContext(options);
    try {
      versions[name] = await version(context);
    } catch (cause) {
      const cure = `Install it (on Debian: apt-get install ${debianPackage}), or leave out --peers`;
      throw new Error(`--peers needs ${name}: ${cause.message}\n${cure}.`, { cause });
    } finally {
      await context.close();
    }
  }
  return versions;
}

/** Whatever `work` or its processes put in the temporary directory is removed afterwards, however they end. */
async function inScratch(work) {
  const scratch = mkdtempSync(join(TEMPORARY, 'tuplegrid-bench-'));
  // PostgreSQL may run as another user.
  chmodSync(scratch, 0o711);
  process.env.TMPDIR = scratch;
  try {
    return await work();
  } finally {
    rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
  }
}

async function runInProcess({ name }, options) {
  if (interruption) return undefined;
  child = fork(ROW_PROCESS, [JSON.stringify({ name, options })], {
    execArgv: ['--expose-gc', '--max-old-space-size=4096'],
  });
  let report;
  child.on('message', (message) => (report = message));
  const [code, signal] = await once(child, 'close');
  return report ?? { error: `its process ended with ${signal ?? `code ${code}`}` };
}

async function main(options) {
  if (options.list) return console.log(formatList(GROUPS));
  const rows = selectRows(options);
  for (const file of [options.json, options.chart]) if (file) accessSync(dirname(file), access.W_OK);
  const run = {
    date: new Date().toISOString(),
    machine: {
      cpu: cpus()[0]?.model,
      cores: availableParallelism(),
      memoryGb: Math.round(totalmem() / 2 ** 30),
    },
    versions: await inScratch(() => versionsFor(rows, options)),
    settings: { quick: Boolean(options.quick), rounds: options.rounds, sampleMs: options.sampleMs },
    rows: [],
  };
  console.log(formatHeading(run));
  for (const row of rows) {
    const start = performance.now();
    const report = await inScratch(() => runInProcess(row, options));
    if (interruption) return;
    const result = { ...judge(row, report), seconds: (performance.now() - start) / 1000 };
    run.rows.push(result);
    console.log(formatRow(result));
  }
  console.log(formatVerdicts(run));
  if (options.json) writeFileSync(options.json, `${JSON.stringify(run, null, 2)}\n`);
  if (options.chart) writeFileSync(options.chart, drawChart(run));
  if (run.rows.some(({ error }) => error)) process.exitCode = 1;
}

await main(parseOptions(process.argv)).catch((error) => {
  if (!interruption) console.error(`error: ${error.message}`);
  process.exitCode = 1;
});
if (interruption) process.exitCode = 128 + constants.signals[interruption];
