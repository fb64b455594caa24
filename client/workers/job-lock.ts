/**
 * A read-write lock on running jobs. Jobs normally share it, and one that is suspected of killing its process takes
 * it exclusively. It covers all workers in the process, because such a job takes all their jobs down with it.
 */
import { type Runtime, within } from '../../space/model/runtime.js';

/** One job may depend on another, so no job waits for the lock longer than this. */
const MAX_WAIT_MS = 10_000;

let running = 0;
let onIdle: (() => void) | undefined;
/** It resolves when the last job that wants the lock exclusively is done, and is undefined if there is none. */
let lastExclusive: Promise<void> | undefined;

export async function runShared(runtime: Runtime, job: () => Promise<void>): Promise<void> {
  const deadline = runtime.now() + MAX_WAIT_MS;
  while (lastExclusive && runtime.now() < deadline)
    await within(runtime, deadline - runtime.now(), lastExclusive);
  running++;
  try {
    await job();
  } finally {
    if (--running === 0) onIdle?.();
  }
}

export async function runExclusively(runtime: Runtime, job: () => Promise<void>): Promise<void> {
  const earlier = lastExclusive;
  let finish!: () => void;
  const finished = (lastExclusive = new Promise((resolve) => (finish = resolve)));
  try {
    await earlier;
    if (running > 0) await within(runtime, MAX_WAIT_MS, new Promise<void>((resolve) => (onIdle = resolve)));
    await job();
  } finally {
    if (lastExclusive === finished) lastExclusive = undefined;
    finish();
  }
}
