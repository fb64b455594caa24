/** Measures how much a server's resident memory grows, in the same way for every kind of server. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from './context.js';

/** A server that has worked is left idle for this long, since allocators give memory back in the background. */
const SETTLE_MS = 10_000;
/** Every reading waits at least this long. Redis looks at its resident memory only ten times a second. */
const MIN_SETTLE_MS = 250;

export interface ReportsMemory {
  /** Asks the server to free what it no longer uses, and returns its resident memory. */
  residentBytes(): Promise<number>;
}

/** Returns a function that lets the server settle, and tells by how many bytes it has grown since this call. */
export async function trackGrowth(context: Context, server: ReportsMemory): Promise<() => Promise<number>> {
  async function residentAfter(ms: number): Promise<number> {
    await server.residentBytes();
    await sleep(Math.max(MIN_SETTLE_MS, ms));
    return server.residentBytes();
  }
  const before = await residentAfter(MIN_SETTLE_MS);
  return async () => {
    await residentAfter(context.size(SETTLE_MS));
    // What the last request has freed goes back to the system a moment later.
    return (await residentAfter(MIN_SETTLE_MS)) - before;
  };
}
