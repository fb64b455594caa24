/**
 * Runs mixed reads and writes over a fixed amount of data, on a primary and a backup that both have a disk.
 * The work is counted in rounds and memory is read after a collection, so the machine's speed doesn't matter.
 */
import { join } from 'node:path';
import { connect, defineType } from 'tuplegrid';
import { scratchFolder } from '../support/commands.js';
import { startEtcd } from '../support/etcd.js';
import { CLI, startProgram } from '../support/processes.js';
import { PATIENCE_MS, greet } from '../support/replicated.js';
import { until } from '../support/waiting.js';

const MIB = 1024 * 1024;
const PROBE = new URL('probe.js', import.meta.url).href;

/**
 * A node keeps its last 16 to 32 MiB of changes, so its memory rises and falls. A lap writes more than one such
 * cycle, and the peaks of laps are compared. The first laps only fill that store.
 */
const ROUNDS_PER_SAMPLE = 20;
const SAMPLES_PER_LAP = 16;
const WARM_UP_LAPS = 1;
const CHANGE_BYTES = 50_000;
/** How far a peak may be above the first after the warm-up, and above the memory at the start. */
const MAX_GROWTH = 8 * MIB;
const MAX_OVERHEAD = 64 * MIB;

const Document = defineType('Document', { id: 'id' });
const Counter = defineType('Counter', { id: 'id' });
const Job = defineType('Job', { id: 'id' });

/** Goes on for at least `laps` laps after the warm-up, and at least `durationMs`. Gives what is wrong, as sentences. */
export async function soak(own, { laps, durationMs = 0, report = () => {} }) {
  const nodes = await startPair(own);
  const urls = nodes.map(({ url }) => url);
  const space = own(await connect(urls, { connectTimeout: PATIENCE_MS }));
  await space.writeMultiple(
    Document,
    Array.from({ length: 20 }, (_, id) => documentOf(id)),
  );
  await space.write(Counter, { id: 1, count: 0 });
  const measure = () => Promise.all(nodes.map((node) => node.measure()));
  const atStart = await measure();
  const endAt = performance.now() + durationMs;
  let first;
  let round = 0;
  for (let lap = 1; lap <= WARM_UP_LAPS + laps || performance.now() < endAt; lap++) {
    const peaks = nodes.map(({ role }) => ({ role, used: 0, rss: 0 }));
    for (let sample = 0; sample < SAMPLES_PER_LAP; sample++) {
      for (let count = 0; count < ROUNDS_PER_SAMPLE; count++) await work(space, round++);
      await visit(urls);
      for (const [at, now] of (await measure()).entries())
        for (const kind of ['used', 'rss']) peaks[at][kind] = Math.max(peaks[at][kind], now[kind]);
    }
    report({ lap, rounds: round, peaks });
    if (lap > WARM_UP_LAPS) first ??= peaks;
    const problems = peaks.flatMap(({ role, used }, at) => {
      const limit = Math.min(atStart[at].used + MAX_OVERHEAD, (first?.[at].used ?? Infinity) + MAX_GROWTH);
      return used > limit
        ? `In lap ${lap} the ${role} used ${inMib(used)}, above its limit of ${inMib(limit)}.`
        : [];
    });
    if (problems.length > 0) return problems;
  }
  return [];
}

export const inMib = (bytes) => `${(bytes / MIB).toFixed(1)} MiB`;

const documentOf = (id) => ({ id, body: new Uint8Array(CHANGE_BYTES).fill(id) });

/** Large replies come between small changes, and ids are never used again. */
async function work(space, round) {
  await Promise.all([
    space.readMultiple(Document, {}),
    space.write(Document, documentOf(round % 20)),
    space.write(Job, { id: round, note: 'x'.repeat(2000) }),
    space.write(Job, { id: `expires ${round}` }, { lease: 50 }),
  ]);
  await space.transaction(async (tx) => {
    await tx.takeById(Job, round);
    await tx.change(Counter, { id: 1 }, { $inc: { count: 1 } });
  });
}

/** A client that comes, leaves a transaction open, and goes. */
async function visit(urls) {
  const space = await connect(urls, { connectTimeout: PATIENCE_MS });
  await (await space.begin()).write(Job, { id: 'abandoned' });
  await space.close();
}

async function startPair(own) {
  const [etcd, folder] = [own(await startEtcd()), own(await scratchFolder())];
  const nodes = [];
  for (const role of ['primary', 'backup']) {
    const program = own(
      startProgram([
        ...['--expose-gc', `--import=${PROBE}`, CLI, 'serve', '--port=0', '--partition=0', '--partitions=1'],
        ...[`--etcd=${etcd.urls}`, `--data=${join(folder.path, role)}`, '--sync=interval'],
      ]),
    );
    const url = (await program.nextLine()).replace(/^listening /, '');
    const measure = async () => (program.child.stdin.write('\n'), JSON.parse(await program.nextLine()));
    nodes.push({ role, url, measure });
  }
  const inSync = async () => (await greet(nodes[0].url))?.view.partitions[0].backups.length === 1;
  await until(inSync, 'the backup to be in sync', PATIENCE_MS);
  return nodes;
}
