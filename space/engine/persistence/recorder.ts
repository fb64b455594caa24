import type { SpaceError } from '../../model/errors.js';
import type { FactSink } from './facts.js';

/** How an engine's parts reach whatever keeps their changes. */
export interface Recorder {
  /** With none, as in memory or during a replay, no facts are made. */
  sink: FactSink | undefined;
  /** Set while changes can't be kept as safely as configured. They fail with it, and reads go on. */
  refusal: SpaceError | undefined;
}
