// Runs one row: sets up its contenders, warms them up, samples them in turn, and checks their results.
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { contendersOf, isPeer } from '../catalogue.js';
import { startProfile, stopProfile } from './introspection.js';

/** On two busy cores, Node takes some seconds to finish compiling a workload. */
const WARM_UP_SAMPLES = 10;
const PROFILE_SAMPLES = 6;

export async function runRow(row, options, context) {
  const contenders = [];
  for (const name of contendersOf(row, options))
    contenders.push({ name, samples: [], ...(await row.contenders[name](context)) });

  if (!row.passes) for (const { sample } of contenders) await sample(WARM_UP_SAMPLES * options.sampleMs);
  const rounds = Math.min(row.passes ?? Infinity, options.rounds);
  for (let round = 0; round < rounds; round++) {
    // Every other round runs backwards, so that nobody always follows the same neighbour.
    for (const { sample, samples } of round % 2 ? contenders.toReversed() : contenders)
      samples.push(await sample(options.sampleMs));
  }

  const profiles = [];
  for (const contender of contenders) {
    if (options.profile && !isPeer(contender.name))
      profiles.push(...(await profile(row, contender, options)));
    const figures = await contender.finish?.();
    for (const sample of contender.samples) Object.assign(sample, figures);
    await contender.check().catch((cause) => {
      throw new Error(`the result of ${contender.name} is wrong: ${cause.message}`, { cause });
    });
  }
  return { contenders: contenders.map(({ name, samples }) => ({ name, samples })), profiles };
}

/** Profiling slows a process down, so it has a sample of its own, which isn't reported. */
async function profile(row, { name, servers, sample }, options) {
  await mkdir(options.profile, { recursive: true });
  const file = (role) => join(options.profile, `${row.name}.${name}.${role}.cpuprofile`);
  await Promise.all([startProfile(), ...servers.map((server) => server.ask('startProfile'))]);
  await sample(PROFILE_SAMPLES * options.sampleMs);
  return Promise.all([
    stopProfile(file('client')),
    ...servers.map((server, index) => server.ask('stopProfile', file(`server-${index}`))),
  ]);
}
