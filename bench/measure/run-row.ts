/** Runs one row: it sets up the contenders, warms them up, samples them in turn, and checks their results. */
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Contender } from './contender.js';
import type { Context } from './context.js';
import { messageOf, stackOf } from './error-text.js';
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

/** A row that fails has an `error`. It has measurements as well if it is staged, or if only its cleanup failed. */
export interface RowOutcome {
  readonly contenders?: readonly ContenderSamples[];
  readonly profiles?: readonly ProfileSummary[];
  readonly error?: string;
}

export async function runRow(row: Row, options: RunOptions, context: Context): Promise<RowOutcome> {
  if (row.staged) return runStages(row, options, context);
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
      // Profiling slows a process down, so it runs during an extra sample, whose figures aren't reported.
      const stop = await startProfiles(contender, options.profile, `${row.name}.${name}`);
      await contender.sample(PROFILE_SAMPLES * sampleMs);
      profiles.push(...(await stop()));
    }
    const figures = await contender.finish?.();
    for (const sample of samples) Object.assign(sample, figures);
    await check(name, contender);
  }
  return { contenders: entrants.map(({ name, samples }) => ({ name, samples })), profiles };
}

/**
 * A stage can't be repeated, so a profile is taken of its only sample. The stages may take minutes, so a failure
 * keeps the figures that came before it.
 */
async function runStages(row: Row, options: RunOptions, context: Context): Promise<RowOutcome> {
  const contenders: ContenderSamples[] = [];
  const profiles: ProfileSummary[] = [];
  try {
    for (const [name, setUp] of contendersOf(row, options)) {
      const contender = await setUp(context);
      const stop =
        options.profile && !isPeer(name)
          ? await startProfiles(contender, options.profile, `${row.name}.${name}`)
          : undefined;
      const sample = await contender.sample(options.sampleMs);
      contenders.push({ name, samples: [sample] });
      if (stop) profiles.push(...(await stop()));
      Object.assign(sample, await contender.finish?.());
      await check(name, contender);
    }
    return { contenders, profiles };
  } catch (error) {
    return { contenders, profiles, error: stackOf(error) };
  }
}

function check(name: string, contender: Contender): Promise<void> {
  return contender.check().catch((cause: unknown) => {
    throw new Error(`the result of ${name} is wrong: ${messageOf(cause)}`, { cause });
  });
}

/** Starts to profile the client and the contender's servers. Returns a function that stops, and writes the files. */
async function startProfiles(
  contender: Contender,
  directory: string,
  name: string,
): Promise<() => Promise<ProfileSummary[]>> {
  await mkdir(directory, { recursive: true });
  const processes = [
    { role: 'client', profiler: createProfiler() },
    ...contender.servers.flatMap(({ profiler }, index) =>
      profiler ? { role: `server-${index}`, profiler } : [],
    ),
  ];
  await Promise.all(processes.map(({ profiler }) => profiler.start()));
  return () =>
    Promise.all(
      processes.map(({ role, profiler }) => profiler.stop(join(directory, `${name}.${role}.cpuprofile`))),
    );
}
