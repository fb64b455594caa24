import { constants, writevSync } from 'node:fs';
import { open, readdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { DirectoryLock } from './directory-lock.js';
import type { AppendFile, Disk } from './disk.js';

const REWRITE_BYTES = 4 * 1024 * 1024;

export class NodeDisk implements Disk {
  readonly #directory: string;
  readonly #lock: DirectoryLock | undefined;

  /** If a `lock` is given, no file is changed unless it is still held. */
  constructor(directory: string, lock?: DirectoryLock) {
    this.#lock = lock;
    this.#directory = directory;
  }

  pathOf(name: string): string {
    return join(this.#directory, name);
  }

  list(): Promise<string[]> {
    return readdir(this.#directory);
  }

  async sizeOf(name: string): Promise<number> {
    return (await stat(this.pathOf(name))).size;
  }

  async read(name: string, offset: number, length: number): Promise<Uint8Array> {
    const file = await open(this.pathOf(name), 'r');
    try {
      const buffer = Buffer.allocUnsafeSlow(length);
      let filled = 0;
      for (let got = -1; got !== 0 && filled < length; filled += got) {
        got = (await file.read(buffer, filled, length - filled, offset + filled)).bytesRead;
      }
      return buffer.subarray(0, filled);
    } finally {
      await file.close();
    }
  }

  async open(name: string, size: number): Promise<AppendFile> {
    await this.#lock?.claim();
    const file = await open(this.pathOf(name), constants.O_WRONLY | constants.O_CREAT, 0o600);
    await file
      .truncate(size)
      .catch((error: unknown) => file.close().then(() => Promise.reject(error as Error)));
    let end = size;
    return {
      append: (chunks) => {
        this.#lock?.assertHeld();
        // A write that runs out of room is cut short first, and fails only when it is tried again.
        for (let rest = chunks; rest.length > 0;) {
          const written = writevSync(file.fd, rest, end);
          end += written;
          rest = skip(rest, written);
        }
      },
      sync: () => file.datasync(),
      close: () => file.close(),
    };
  }

  async rewrite(name: string, from: number, to: number): Promise<void> {
    await this.#lock?.claim();
    const file = await open(this.pathOf(name), constants.O_WRONLY);
    try {
      for (let at = from; at < to;) {
        const bytes = await this.read(name, at, Math.min(REWRITE_BYTES, to - at));
        if (bytes.length === 0) throw new Error(`${name} ends at ${at}, before ${to}`);
        at += (await file.write(bytes, 0, bytes.length, at)).bytesWritten;
      }
    } finally {
      await file.close();
    }
  }

  async rename(from: string, to: string): Promise<void> {
    await this.#lock?.claim();
    await rename(this.pathOf(from), this.pathOf(to));
  }

  async remove(name: string): Promise<void> {
    await this.#lock?.claim();
    await rm(this.pathOf(name), { force: true });
  }

  async syncDirectory(): Promise<void> {
    // Windows can't open a directory to sync it, and its file system journals names by itself.
    if (process.platform === 'win32') return;
    const directory = await open(this.#directory, 'r');
    await directory.sync().finally(() => directory.close());
  }
}

function skip(chunks: readonly Uint8Array[], count: number): Uint8Array[] {
  let at = 0;
  for (; at < chunks.length && count >= chunks[at]!.length; at++) count -= chunks[at]!.length;
  return at === chunks.length ? [] : [chunks[at]!.subarray(count), ...chunks.slice(at + 1)];
}
