/**
 * The entry point of a bystander's process. Each line of its input names an activity, and it answers with a line that
 * reports on the activity before. It ends when its input does.
 */
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'tuplegrid';
import { messageOf } from '../measure/error-text.js';
import { Account, idOf, openedAtOf } from './accounts.js';
import { type Activity, type BystanderOptions, type BystanderReport, Note } from './bystander.js';
import { expectEqual } from './expect.js';
import { uniform } from './keys.js';

const NOTES = 1000;
/** A long wait is to be measured, so the client's timeouts must not cut it short. */
const PATIENCE_MS = 600_000;
/** Resting keeps the bystander from taking a core that the node needs. It hides at most this much of a pause. */
const REST_MS = 1;

const { urls, accounts } = JSON.parse(process.argv[2] ?? '') as BystanderOptions;
const space = await connect(urls, { lockTimeout: PATIENCE_MS, connectTimeout: PATIENCE_MS });
const pick = uniform(accounts);
let sequence = 0;
let report: BystanderReport = { waitMs: 0 };

async function timed<Result>(call: () => Promise<Result>): Promise<Result> {
  const start = performance.now();
  try {
    return await call();
  } finally {
    report.waitMs = Math.max(report.waitMs, performance.now() - start);
  }
}

async function writeNote(): Promise<void> {
  const note = { id: sequence % NOTES, sequence: sequence++ };
  expectEqual((await timed(() => space.write(Note, note))).sequence, note.sequence, 'the note written');
}

/** Only `active` changes, since no long work's answer depends on it. */
async function readAndWriteAccount(): Promise<void> {
  const number = pick();
  const entry = await timed(() => space.readById(Account, idOf(number)));
  expectEqual(entry?.openedAt, openedAtOf(number), idOf(number));
  if (entry) await timed(() => space.write(Account, { ...entry, active: !entry.active }));
}

/** Makes calls until `ended` is aborted. */
async function act(activity: Activity, ended: AbortSignal): Promise<void> {
  if (activity === 'idle') return;
  do {
    try {
      await writeNote();
      if (activity === 'accounts') await readAndWriteAccount();
    } catch (error) {
      report.failure ??= messageOf(error);
    }
    await sleep(REST_MS);
  } while (!ended.aborted);
}

// The first calls define the types and compile the client's code, which isn't the node's delay.
await space.readById(Account, idOf(0));
for (let note = 0; note < NOTES; note++) await writeNote();

let ending = new AbortController();
let acting = Promise.resolve();
for await (const line of createInterface({ input: process.stdin })) {
  ending.abort();
  await acting;
  console.log(JSON.stringify(report));
  report = { waitMs: 0 };
  ending = new AbortController();
  acting = act(line as Activity, ending.signal);
}
process.exit();
