/** A row is one benchmark: some contenders that run side by side, and the targets for their figures. */
import type { Contender } from './contender.js';
import type { Context } from './context.js';
import type { Figure } from './sample.js';

/** Starts a contender's servers and loads its data. */
export type SetUp = (context: Context) => Promise<Contender>;

/** A target without a bound only shows its ratio in the report. */
export interface Target {
  /** The contender that the target is for, which is the row's first by default. */
  readonly of?: string;
  /** The contender to divide by. Without one, the bounds apply to the figure itself. */
  readonly to?: string;
  /** The figure to compare, which is the row's by default. */
  readonly figure?: Figure;
  readonly atLeast?: number;
  readonly atMost?: number;
}

export interface RowDefinition {
  readonly name: string;
  readonly title: string;
  readonly contenders: Readonly<Record<string, SetUp>>;
  /** The figure that the row is about, which is `rate` by default. */
  readonly figure?: Figure;
  /** Set this if a sample is one whole event, such as a restart. It caps the rounds, and there is no warm-up. */
  readonly repetitions?: number;
  /**
   * Set this if each contender must be set up, sampled once and checked before the next one is set up. So a
   * contender can go on from the state that the last one left.
   */
  readonly staged?: boolean;
  readonly targets?: readonly Target[];
}

export interface Group {
  readonly name: string;
  /** This says when the group runs without being named in `--only`. */
  readonly runs: 'always' | 'with --peers' | 'never';
  readonly rows: readonly RowDefinition[];
}

/** A row with its defaults filled in. */
export interface Row extends RowDefinition {
  readonly figure: Figure;
  readonly targets: readonly Target[];
  readonly group: string;
  readonly runs: Group['runs'];
}

/**
 * A peer is another product that Tuplegrid is compared with. It runs only with `--peers`. A second way to
 * use a peer has a suffix, as in `redis-json`.
 */
export const isPeer = (contender: string): boolean => /^(redis|postgres)(-|$)/.test(contender);

/** Lists the contenders that will run, each as its name and its set-up. */
export function contendersOf(row: RowDefinition, { peers }: { readonly peers?: boolean }): [string, SetUp][] {
  return Object.entries(row.contenders).filter(([name]) => peers || !isPeer(name));
}
