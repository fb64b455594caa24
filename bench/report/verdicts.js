import { summarise } from '../measure/statistics.js';

/** Turns a row's samples into medians, and holds them against its targets. */
export function judge({ name, group, title, figure, targets }, { contenders = [], profiles = [], error }) {
  const samplesOf = (wanted) => contenders.find((contender) => contender.name === wanted)?.samples;
  const comparisons = targets.flatMap((target) => {
    const { of = contenders[0]?.name, to, figure: compared = figure, atLeast, atMost } = target;
    const [ours, theirs] = [samplesOf(of), samplesOf(to)];
    if (!ours || (to && !theirs)) return [];
    // Samples of one round ran side by side, so their ratio is less disturbed by the machine than either is.
    const value = summarise(
      ours.map((sample, round) => sample[compared] / (to ? theirs[round][compared] : 1)),
    );
    const bounded = atLeast !== undefined || atMost !== undefined;
    const met = value.median >= (atLeast ?? -Infinity) && value.median <= (atMost ?? Infinity);
    return [{ of, to, figure: compared, atLeast, atMost, ...value, met: bounded ? met : undefined }];
  });
  return {
    name,
    group,
    title,
    figure,
    error,
    contenders: contenders.map(withMedians),
    comparisons,
    profiles,
  };
}

function withMedians({ name, samples }) {
  const figures = Object.keys(samples[0]).map((key) => [
    key,
    summarise(samples.map((sample) => sample[key])),
  ]);
  return { name, figures: Object.fromEntries(figures), samples };
}
