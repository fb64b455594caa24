import type { SpaceError } from '../../model/errors.js';
import type { Slicer, Steps } from '../slicing/slicer.js';
import type { LogRecord } from './log-records.js';

/**
 * Nothing waits for a `lazy` record, since losing it only means that work is done again. For a `normal` one, answers
 * wait until it is as safe as configured. A `strict` one is part of two-phase commit, and waits for a sync in every
 * mode.
 */
export const Urgency = { lazy: 0, normal: 1, strict: 2 } as const;
export type Urgency = (typeof Urgency)[keyof typeof Urgency];

/** The records of one step of the engine must be kept all or none. */
export interface RecordSink {
  record(record: LogRecord, urgency: Urgency): void;
  /** Whether so much has yet to be made safe that long work should wait for it. */
  readonly behind: boolean;
}

/** How an engine's parts reach whatever keeps their changes. */
export interface Recorder {
  /** Without a sink, as in a space in memory or during a replay, no records are made. */
  sink: RecordSink | undefined;
  /** This is set while changes can't be kept as safely as configured. They fail with it, and reads go on. */
  refusal: SpaceError | undefined;
}

/** Long work goes on after this long even if the log is still behind, since other traffic may keep it so. */
const MAX_PAUSE_MS = 100;

/**
 * Ends a slice of work that makes records. Every answer waits for the records before it, so such work must not run
 * ahead of the disk and the backups.
 */
export function* keepPace(recorder: Recorder, slicer: Slicer): Steps {
  yield;
  for (let waitedMs = 0; recorder.sink?.behind && waitedMs < MAX_PAUSE_MS; waitedMs++) yield slicer.after(1);
}
