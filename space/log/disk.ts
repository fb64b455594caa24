/** The directory that a log lives in, as far as the log needs it. A simulator supplies one that loses and tears writes. */

/** A file that is open for appending. */
export interface AppendFile {
  /** Hands the bytes to the operating system. If it throws, any part of them may have been written. */
  append(chunks: readonly Uint8Array[]): void;
  /** Resolves when all that was appended before the call would survive a loss of power. */
  sync(): Promise<void>;
  close(): Promise<void>;
}

export interface Disk {
  /** Returns a file's full path, for use in messages. */
  pathOf(name: string): string;
  list(): Promise<string[]>;
  sizeOf(name: string): Promise<number>;
  /** Returns fewer than `length` bytes only at the end of the file. */
  read(name: string, offset: number, length: number): Promise<Uint8Array>;
  /** Creates the file if need be, truncates it to `size`, and opens it for appending. */
  open(name: string, size: number): Promise<AppendFile>;
  /** Writes a range of a file again, as it is, so that the next sync saves it even if an earlier one failed to. */
  rewrite(name: string, from: number, to: number): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** Does nothing if there is no such file. */
  remove(name: string): Promise<void>;
  /** Resolves when the names made, changed and removed so far would survive a loss of power. */
  syncDirectory(): Promise<void>;
}

export const TEMPORARY = '.tmp';

/** Creates a file atomically: `fill` writes a temporary file, which is then synced and renamed. */
export async function publish(
  disk: Disk,
  name: string,
  fill: (file: AppendFile) => Promise<void> | void,
): Promise<void> {
  try {
    const file = await disk.open(name + TEMPORARY, 0);
    try {
      await fill(file);
      await file.sync();
    } finally {
      await file.close();
    }
    await disk.rename(name + TEMPORARY, name);
  } catch (error) {
    await disk.remove(name + TEMPORARY).catch(() => {});
    throw error;
  }
  await disk.syncDirectory();
}
