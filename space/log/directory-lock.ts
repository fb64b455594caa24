/**
 * Keeps a second process out of a data directory. The operating system's locks do that as far as they reach,
 * which is one machine at most. Beyond that, the `lock` file does it.
 */
import { join } from 'node:path';
import type { Logger } from '../model/logger.js';
import { cannotStart } from './file-format.js';
import { type Holder, LockFile, nameOf } from './lock-file.js';
import { realm, takeSystemLock } from './system-lock.js';

export { bootId } from './system-lock.js';

export interface DirectoryLock {
  /**
   * Must be called before each change to a file, and rejects if another process has the directory. The `lock`
   * file is written only by the first call, so that a node that refuses to start has changed nothing.
   */
  claim(): Promise<void>;
  /** Makes the same check as `claim`, synchronously, before a write to a file that is already open. */
  assertHeld(): void;
  release(): Promise<void>;
}

export async function lockDirectory(directory: string, logger: Logger): Promise<DirectoryLock> {
  const file = new LockFile(join(directory, 'lock'), logger);
  const inUse = (holder: Holder): Error =>
    cannotStart(`${directory} is in use by ${nameOf(holder)}. Stop that first, or use another directory`);
  const system = await takeSystemLock(directory, logger);
  const earlier = file.holder();
  if (!system) throw inUse(earlier);
  const beyondReach = earlier.realm !== undefined && earlier.realm !== realm();
  if ((await system.isContested()) || (beyondReach && (await file.isBeingTouched()))) {
    await system.release();
    throw inUse(earlier);
  }

  const takeOver = async (): Promise<void> => {
    // Reading the files may have taken long enough for a process beyond the system lock's reach to start.
    const now = file.holder();
    if (now.realm !== undefined && JSON.stringify(now) !== JSON.stringify(earlier)) throw inUse(now);
    file.hold(earlier);
    // A competing process takes its system lock before it reads the file, so at least one of the two sees the
    // other.
    if (await system.isContested()) throw inUse({});
  };
  let takenOver: Promise<void> | undefined;
  return {
    claim: () => (takenOver ??= takeOver()).then(() => file.assertHeld()),
    assertHeld: () => file.assertHeld(),
    release() {
      file.release();
      return system.release();
    },
  };
}
