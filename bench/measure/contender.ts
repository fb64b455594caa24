/** A contender is one of the things that a row compares, such as Tuplegrid or Redis under the same workload. */
import type { Profiler } from './profiler.js';
import type { Sample } from './sample.js';

export interface MeasuredServer {
  /** Returns the CPU time that the server has used since it started. */
  cpuUs(): Promise<number>;
  /** Only Tuplegrid's servers can be profiled. */
  readonly profiler?: Profiler;
}

export interface Contender {
  /** The servers to profile during a sample. */
  readonly servers: readonly MeasuredServer[];
  /** Runs for about `ms`, or for one whole event, and returns what it measured. */
  sample(ms: number): Promise<Sample>;
  /** Takes the figures that are measured only once, after the timing. They are added to every sample. */
  finish?(): Promise<Sample>;
  /** Rejects if the calls have left a wrong result. */
  check(): Promise<void>;
}

/** A workload is a call to repeat, with its checks. `concurrent` and `embedded` each make a contender of one. */
export interface Workload<Result = unknown> {
  /** The servers whose CPU time counts towards the calls. An embedded workload has none. */
  readonly servers?: readonly MeasuredServer[];
  /** Makes one call. Workers are numbered from 0, and each has one call in flight at a time. */
  call(worker: number): Promise<Result>;
  /** Throws if a call's result is wrong. Checking here spares a very short call the cost of another promise. */
  verify?(result: Result, worker: number): void;
  /** Rejects if the calls have left a wrong result. */
  check(): Promise<void>;
}
