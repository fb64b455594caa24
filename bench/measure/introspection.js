// What a Node process can tell of itself: its memory and its CPU profile.
import { writeFile } from 'node:fs/promises';
import { Session } from 'node:inspector/promises';

/** Bytes in use after a full collection. The process needs `--expose-gc`. */
export function memory() {
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  return { live: heapUsed + external, resident: rss };
}

let session;

export async function startProfile() {
  session = new Session();
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.setSamplingInterval', { interval: 250 });
  await session.post('Profiler.start');
}

/** Writes the profile, and gives the functions that have the largest shares of its samples. */
export async function stopProfile(file) {
  const { profile } = await session.post('Profiler.stop');
  session.disconnect();
  await writeFile(file, JSON.stringify(profile));
  const places = new Map(profile.nodes.map(({ id, callFrame }) => [id, placeOf(callFrame)]));
  const hits = new Map();
  for (const id of profile.samples) hits.set(places.get(id), (hits.get(places.get(id)) ?? 0) + 1);
  const busiest = [...hits].sort((a, b) => b[1] - a[1]).slice(0, 20);
  return {
    file,
    busiest: busiest.map(([place, count]) => ({ place, share: count / profile.samples.length })),
  };
}

function placeOf({ functionName, url, lineNumber }) {
  const name = functionName || '(anonymous)';
  return url ? `${name} ${url.split('/').slice(-3).join('/')}:${lineNumber + 1}` : name;
}
