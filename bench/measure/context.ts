import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const QUICK_SCALE = 0.01;

/** A contender's set-up gets its sizes and directories from a context, and registers its cleanups there. */
export interface Context {
  /** Returns the size as the row states it, or a hundredth of it in a quick run. */
  size(full: number): number;
  /** Creates a directory, which is removed when the row has ended. */
  directory(): Promise<string>;
  /** Registers a cleanup, which may be asynchronous. */
  defer(cleanup: () => unknown): void;
  /** Runs all the cleanups in reverse order, and then throws the first error, if there was one. */
  close(): Promise<void>;
}

export function createContext({ quick }: { readonly quick?: boolean }): Context {
  const cleanups: (() => unknown)[] = [];
  return {
    size: (full) => (quick ? Math.ceil(full * QUICK_SCALE) : full),
    directory: () => mkdtemp(join(tmpdir(), 'data-')),
    defer: (cleanup) => void cleanups.push(cleanup),
    async close() {
      const errors: unknown[] = [];
      for (let cleanup = cleanups.pop(); cleanup; cleanup = cleanups.pop()) {
        try {
          await cleanup();
        } catch (error) {
          errors.push(error);
        }
      }
      if (errors.length > 0) throw errors[0];
    },
  };
}
