import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const QUICK_SCALE = 0.01;

/** What a contender's set-up is given. */
export function createContext({ quick }) {
  const cleanups = [];
  return {
    /** A size as the row states it, or a hundredth of it in a quick run. */
    size: (full) => (quick ? Math.ceil(full * QUICK_SCALE) : full),
    /** A new directory, which is removed when the row has ended. */
    directory: () => mkdtemp(join(tmpdir(), 'data-')),
    /** Cleanups run last first. */
    defer: (cleanup) => void cleanups.push(cleanup),
    async close() {
      const errors = [];
      while (cleanups.length > 0) {
        try {
          await cleanups.pop()();
        } catch (error) {
          errors.push(error);
        }
      }
      if (errors.length > 0) throw errors[0];
    },
  };
}
