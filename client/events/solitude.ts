/**
 * Lets one job run while no other does. Its state is shared by all workers in the process, because a job
 * that kills the process takes all of theirs with it.
 */
import { type Runtime, within } from '../../space/model/runtime.js';

/** One job may depend on another, so neither kind waits longer than this for the other kind. */
const PATIENCE_MS = 10_000;

let running = 0;
let onIdle: (() => void) | undefined;
/** Resolves when the last job that wants to be alone is done. Undefined if there is none. */
let lastAlone: Promise<void> | undefined;

export async function inCompany(runtime: Runtime, job: () => Promise<void>): Promise<void> {
  const deadline = runtime.now() + PATIENCE_MS;
  while (lastAlone && runtime.now() < deadline) await within(runtime, deadline - runtime.now(), lastAlone);
  running++;
  try {
    await job();
  } finally {
    if (--running === 0) onIdle?.();
  }
}

export async function alone(runtime: Runtime, job: () => Promise<void>): Promise<void> {
  const earlier = lastAlone;
  let finish!: () => void;
  const finished = (lastAlone = new Promise((resolve) => (finish = resolve)));
  try {
    await earlier;
    if (running > 0) await within(runtime, PATIENCE_MS, new Promise<void>((resolve) => (onIdle = resolve)));
    await job();
  } finally {
    if (lastAlone === finished) lastAlone = undefined;
    finish();
  }
}
