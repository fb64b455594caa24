import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** This is read once, before `TMPDIR` is changed below. */
const SYSTEM_TMPDIR = tmpdir();

/**
 * Points `TMPDIR` at a new directory for `work` and the processes that it starts. The directory is removed
 * afterwards, however they end.
 */
export async function withTemporaryDirectory<T>(work: () => Promise<T>): Promise<T> {
  const directory = mkdtempSync(join(SYSTEM_TMPDIR, 'tuplegrid-bench-'));
  // PostgreSQL may run as another user, who must be able to reach its data directory.
  chmodSync(directory, 0o711);
  process.env.TMPDIR = directory;
  try {
    return await work();
  } finally {
    rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
  }
}
