import type { Urgency } from '../engine/records/recorder.js';

/** A place in a partition's history. Two copies that have the same batch have the same batches before it. */
export interface Position {
  /** The epoch of the primary that made the batch, or 0 without replication. */
  readonly epoch: number;
  /** Batches count from 1. */
  readonly number: number;
}

/**
 * The encoded log records of some whole steps of an engine. A batch is stored, shipped and recovered as a
 * whole or not at all.
 */
export interface Batch extends Position {
  readonly urgency: Urgency;
  readonly bytes: Uint8Array;
}

export const START: Position = { epoch: 0, number: 0 };
