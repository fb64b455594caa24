// For independent cases that mostly wait for a timeout or a heartbeat: mocha would run them one by one.
import PQueue from 'p-queue';

/**
 * Declares a test for each of `cases`, and runs up to `limit` of them at once. A case is given `own`,
 * which takes a server, proxy or space, gives it back, and stops it when the case is over.
 */
export function concurrently(cases, limit = Infinity) {
  const results = new Map();
  before(() => {
    const queue = new PQueue({ concurrency: limit });
    for (const [title, run] of Object.entries(cases)) {
      results.set(
        title,
        queue.add(() => owning(run)),
      );
      results.get(title).catch(() => {});
    }
  });
  after(() => Promise.allSettled(results.values()));
  for (const title of Object.keys(cases)) it(title, () => results.get(title)).timeout(90_000);
}

/** Runs `run(own)`, and then stops what it has given to `own`, the last first. */
export async function owning(run) {
  const owned = [];
  try {
    await run((thing) => (owned.push(thing), thing));
  } finally {
    for (const thing of owned.reverse()) await (thing.stop ? thing.stop() : thing.close());
  }
}
