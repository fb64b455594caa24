/** Runs one row: it sets up the contenders, warms them up, samples them in turn, and checks their results. */
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Contender } from './contender.js';
import type { Context } from './context.js';
import { messageOf } from './error-text.js';
import { type ProfileSummary, createProfiler } from './profiler.js';
import { type Row, contendersOf, isPeer } from './row.js';
import type { Sample } from './sample.js';

/** The warm-up lasts as long as this many samples. On two busy cores, Node takes seconds to optimise a workload. */
const WARM_UP_SAMPLES = 10;
/** A profile lasts as long as this many samples. */
const PROFILE_SAMPLES = 6;

export interface RunOptions {
  readonly rounds: number;
  readonly sampleMs: number;
  readonly peers?: boolean;
  /** The directory for CPU profiles. Without one, none is taken. */
  readonly profile?: string;
}

export interface ContenderSamples {
  readonly name: string;
  /** There is one sample for each round. */
  readonly samples: readonly Sample[];
}

/** A row that fails while it runs has only an `error`. One whose cleanup fails has its measurements as well. */
export interface RowOutcome {
  readonly contenders?: readonly ContenderSamples[];
  readonly profiles?: readonly ProfileSummary[];
  readonly error?: string;
}

export async function runRow(row: Row, options: RunOptions, context: Context): Promise<RowOutcome> {
  const { sampleMs } = options;
  const entrants: { name: string; contender: Contender; samples: Sample[] }[] = [];
  for (const [name, setUp] of contendersOf(row, options))
    entrants.push({ name, contender: await setUp(context), samples: [] });

  if (!row.repetitions)
    for (const { contender } of entrants) await contender.sample(WARM_UP_SAMPLES * sampleMs);
  const rounds = Math.min(row.repetitions ?? Infinity, options.rounds);
  for (let round = 0; round < rounds; round++) {
    // Every other round runs in reverse, so that no contender always follows the same neighbour.
    for (const { contender, samples } of round % 2 ? entrants.toReversed() : entrants)
      samples.push(await contender.sample(sampleMs));
  }

  const profiles: ProfileSummary[] = [];
  for (const { name, contender, samples } of entrants) {
    if (options.profile && !isPeer(name)) {
      await mkdir(options.profile, { recursive: true });
      const prefix = join(options.profile, `${row.name}.${name}`);
      profiles.push(...(await profile(contender, PROFILE_SAMPLES * sampleMs, prefix)));
    }
    const figures = await contender.finish?.();
    for (const sample of samples) Object.assign(sample, figures);
    await contender.check().catch((cause: unknown) => {
      throw new Error(`the result of ${name} is wrong: ${messageOf(cause)}`, { cause });
    });
  }
  return { contenders: entrants.map(({ name, samples }) => ({ name, samples })), profiles };
}

/** Profiling slows a process down, so it runs during an extra sample, whose figures aren't reported. */
async function profile(contender: Contender, ms: number, pathPrefix: string): Promise<ProfileSummary[]> {
  const processes = [
    { role: 'client', profiler: createProfiler() },
    ...contender.servers.flatMap(({ profiler }, index) =>
      profiler ? { role: `server-${index}`, profiler } : [],
    ),
  ];
  await Promise.all(processes.map(({ profiler }) => profiler.start()));
  await contender.sample(ms);
  return Promise.all(
    processes.map(({ role, profiler }) => profiler.stop(`${pathPrefix}.${role}.cpuprofile`)),
  );
}
