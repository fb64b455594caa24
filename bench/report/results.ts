/** The results of a run, in the form that `--json` writes. */
import type { ProfileSummary } from '../measure/profiler.js';
import type { Target } from '../measure/row.js';
import type { ContenderSamples } from '../measure/run-row.js';
import type { Figure } from '../measure/sample.js';
import type { Summary } from '../measure/statistics.js';

export interface Run {
  readonly date: string;
  readonly machine: { readonly cpu: string | undefined; readonly cores: number; readonly memoryGb: number };
  readonly versions: Readonly<Record<string, string>>;
  readonly settings: { readonly quick: boolean; readonly rounds: number; readonly sampleMs: number };
  readonly rows: RowResult[];
}

export interface RowResult {
  readonly name: string;
  readonly group: string;
  readonly title: string;
  readonly figure: Figure;
  readonly error: string | undefined;
  readonly contenders: readonly ContenderResult[];
  readonly comparisons: readonly Comparison[];
  readonly profiles: readonly ProfileSummary[];
  /** The time that the row took, including its set-up. */
  readonly seconds: number;
}

export interface ContenderResult extends ContenderSamples {
  readonly figures: Partial<Record<Figure, Summary>>;
}

/** A target with its defaults filled in, and a summary of the values that the rounds gave for it. */
export interface Comparison extends Target, Summary {
  readonly of: string;
  readonly figure: Figure;
  /** This is undefined if the target has no bound. */
  readonly met: boolean | undefined;
}
