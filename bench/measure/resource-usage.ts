/** Reads the CPU time and the memory of this process. */

/** Both sizes are in bytes. */
export interface MemoryUsage {
  /** The heap and buffers that are still in use. Node leaves resizable buffers out, so a server has more. */
  readonly live: number;
  readonly resident: number;
}

export function ownCpuUs(): number {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/** Runs a full garbage collection first, so that only live objects count. */
export function ownMemory(): MemoryUsage {
  if (!globalThis.gc) throw new Error('measuring memory needs the Node flag --expose-gc');
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  return { live: heapUsed + external, resident: rss };
}
