import { ChurnSet } from '../../space/model/churn-map.js';
import { Deadlines } from '../../space/model/deadlines.js';
import type { Cluster } from '../cluster.js';
import type { Managers } from '../manager/managers.js';
import type { Attempt } from './attempt.js';

export interface CoordinationOptions {
  readonly cluster: Cluster;
  /** The secret that this handle gives its partitions. Only who has it can end its transactions. */
  readonly key: string;
  readonly managers: Managers | undefined;
  /** How long `space.transaction` goes on retrying while a partition is away. */
  readonly outageMs: number;
}

/** What all the transactions of one handle share. */
export class Coordination implements CoordinationOptions {
  readonly cluster: Cluster;
  readonly key: string;
  readonly managers: Managers | undefined;
  readonly outageMs: number;
  /** The attempts whose outcome isn't known yet. */
  readonly open = new ChurnSet<Attempt>();
  readonly deadlines: Deadlines<Attempt>;
  readonly #prefix: string;
  #count = 0;
  #lastAge = 0;

  constructor({ cluster, key, managers, outageMs }: CoordinationOptions) {
    this.cluster = cluster;
    this.key = key;
    this.managers = managers;
    this.outageMs = outageMs;
    this.deadlines = new Deadlines(cluster.runtime, (attempt) => attempt.timeUp(), { keepAlive: false });
    this.#prefix = cluster.runtime.randomId(10); // Ids of under 16 characters are decoded much faster.
  }

  nextXid(): string {
    return this.#prefix + (++this.#count).toString(36);
  }

  /**
   * The wall-clock time, made to rise with every transaction, so that of two the later is the younger. It follows
   * a clock that is set back by more than a second, or this handle would lose every deadlock until it caught up.
   */
  nextAge(): number {
    const now = this.cluster.runtime.wallNow();
    return (this.#lastAge = now < this.#lastAge - 1000 ? now : Math.max(now, this.#lastAge + 0.001));
  }
}
