import type { Row, Target } from '../measure/row.js';
import type { ContenderSamples, RowOutcome } from '../measure/run-row.js';
import { type Figure, figuresIn } from '../measure/sample.js';
import { summarise } from '../measure/statistics.js';
import type { Comparison, ContenderResult, RowResult } from './results.js';

/** Turns a row's samples into medians, and compares them with its targets. */
export function judge(
  { name, group, title, figure, targets }: Row,
  { contenders = [], profiles = [], error }: RowOutcome,
): Omit<RowResult, 'seconds'> {
  return {
    name,
    group,
    title,
    figure,
    error,
    contenders: contenders.map(withSummaries),
    comparisons: targets.flatMap((target) => compare(target, figure, contenders) ?? []),
    profiles,
  };
}

/** Returns undefined if a contender that the target names didn't run. */
function compare(
  target: Target,
  rowFigure: Figure,
  contenders: readonly ContenderSamples[],
): Comparison | undefined {
  const { of = contenders[0]?.name, to, figure = rowFigure, atLeast, atMost } = target;
  const [ours, theirs] = [of, to].map((wanted) => contenders.find(({ name }) => name === wanted));
  if (!ours || (to && !theirs)) return undefined;
  // The samples of one round ran close together, so the machine's noise affects their ratio less than either one.
  const divisor = (round: number) => (theirs ? (theirs.samples[round]?.[figure] ?? NaN) : 1);
  const summary = summarise(ours.samples.map((sample, round) => (sample[figure] ?? NaN) / divisor(round)));
  const bounded = atLeast !== undefined || atMost !== undefined;
  const met = summary.median >= (atLeast ?? -Infinity) && summary.median <= (atMost ?? Infinity);
  return { of: ours.name, to, figure, atLeast, atMost, ...summary, met: bounded ? met : undefined };
}

function withSummaries({ name, samples }: ContenderSamples): ContenderResult {
  const figures: ContenderResult['figures'] = {};
  for (const figure of figuresIn(samples[0] ?? {}))
    figures[figure] = summarise(samples.map((sample) => sample[figure] ?? NaN));
  return { name, figures, samples };
}
