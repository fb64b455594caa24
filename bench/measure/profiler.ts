/** Takes CPU profiles of this process. */
import { writeFile } from 'node:fs/promises';
import type { Profiler as V8Profiler, Runtime } from 'node:inspector';
import { Session } from 'node:inspector/promises';

const SAMPLING_INTERVAL_US = 250;
const FUNCTIONS_SHOWN = 20;

export interface ProfileSummary {
  readonly file: string;
  /** The functions that have the largest shares of the profile's samples, in descending order. */
  readonly busiest: readonly { readonly place: string; readonly share: number }[];
}

export interface Profiler {
  start(): Promise<void>;
  /** Writes the profile to a file, and summarises it. */
  stop(file: string): Promise<ProfileSummary>;
}

export function createProfiler(): Profiler {
  const session = new Session();
  return {
    async start() {
      session.connect();
      await session.post('Profiler.enable');
      await session.post('Profiler.setSamplingInterval', { interval: SAMPLING_INTERVAL_US });
      await session.post('Profiler.start');
    },
    async stop(file) {
      const { profile } = await session.post('Profiler.stop');
      session.disconnect();
      await writeFile(file, JSON.stringify(profile));
      return { file, busiest: busiestFunctions(profile) };
    },
  };
}

function busiestFunctions({ nodes, samples = [] }: V8Profiler.Profile): ProfileSummary['busiest'] {
  const places = new Map(nodes.map(({ id, callFrame }) => [id, placeOf(callFrame)]));
  const hits = new Map<string, number>();
  for (const id of samples) {
    const place = places.get(id) ?? '(unknown)';
    hits.set(place, (hits.get(place) ?? 0) + 1);
  }
  return [...hits]
    .sort((a, b) => b[1] - a[1])
    .slice(0, FUNCTIONS_SHOWN)
    .map(([place, count]) => ({ place, share: count / samples.length }));
}

function placeOf({ functionName, url, lineNumber }: Runtime.CallFrame): string {
  const name = functionName || '(anonymous)';
  return url ? `${name} ${url.split('/').slice(-3).join('/')}:${lineNumber + 1}` : name;
}
