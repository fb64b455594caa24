/** The files that commands read and write. */
import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { type FileHandle, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { addAbortSignal } from 'node:stream';
import { SpaceError, messageOf } from '../../../space/model/errors.js';
import { printable } from './table.js';

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file or directory',
  EISDIR: 'it is a directory',
  EACCES: 'permission is denied',
  ENOSPC: 'the disk is full',
};

/** Turns a failed system call into a SpaceError that names the file. Any other error is returned as it is. */
export function fileError(verb: 'read' | 'write', name: string, cause: unknown): unknown {
  const { code = '', syscall } = cause as NodeJS.ErrnoException;
  if (syscall === undefined) return cause;
  const message = printable(`Can't ${verb} ${name}: ${REASONS[code] ?? messageOf(cause)}.`);
  return new SpaceError('INVALID_ARGUMENT', message, { cause });
}

export function inputName(path: string): string {
  return path === '-' ? 'stdin' : path;
}

/** Reads a file in chunks, or stdin if the path is `-`. */
export async function* fileChunks(path: string, signal?: AbortSignal): AsyncGenerator<Buffer> {
  try {
    const stream = path === '-' ? process.stdin : createReadStream(path);
    yield* (signal ? addAbortSignal(signal, stream) : stream) as AsyncIterable<Buffer>;
  } catch (cause) {
    signal?.throwIfAborted();
    throw fileError('read', inputName(path), cause);
  }
}

/**
 * Lets `use` read the input more than once. Input that isn't a plain file, such as a pipe, is first copied to
 * a temporary file.
 */
export async function rereading<R>(
  path: string,
  signal: AbortSignal,
  use: (chunks: () => AsyncIterable<Buffer>) => Promise<R>,
): Promise<R> {
  const plain = path !== '-' && (await stat(path).catch(() => undefined))?.isFile();
  const source = plain ? path : join(tmpdir(), `tuplegrid-${randomUUID()}`);
  let file: FileHandle | undefined;
  try {
    file = await open(source, plain ? 'r' : 'wx+', 0o600);
    if (!plain) {
      // The open handle keeps the file's data, and nothing is left behind however the process ends.
      await rm(source);
      for await (const chunk of fileChunks(path, signal)) await file.writeFile(chunk);
    }
    return await use(() => chunksOf(file!, signal));
  } catch (cause) {
    throw fileError(plain ? 'read' : 'write', source, cause);
  } finally {
    await file?.close();
  }
}

async function* chunksOf(file: FileHandle, signal: AbortSignal): AsyncGenerator<Buffer> {
  for (let position = 0; ;) {
    signal.throwIfAborted();
    const { buffer, bytesRead } = await file.read({ buffer: Buffer.allocUnsafe(1 << 18), position });
    if (bytesRead === 0) return;
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

/**
 * Writes a file atomically: it appears, or replaces an older one, only once all of it is on the disk. Only
 * its owner can read it.
 */
export async function writeWhole<R>(
  path: string,
  fill: (write: (text: string) => Promise<void>) => Promise<R>,
): Promise<R> {
  const target = await realpath(path).catch(() => path);
  if ((await stat(target).catch(() => undefined))?.isFile() === false)
    throw new SpaceError(
      'INVALID_ARGUMENT',
      `Can't write ${path}: it isn't a plain file. For a pipe, give -.`,
    );
  const partial = `${target}.${randomUUID().slice(0, 8)}.partial`;
  let file: FileHandle | undefined;
  try {
    file = await open(partial, 'wx', 0o600);
    const result = await fill((text) => file!.writeFile(text));
    await file.sync();
    await file.close();
    await rename(partial, target);
    if (process.platform !== 'win32') await syncDirectory(dirname(target));
    return result;
  } catch (cause) {
    if (file) await file.close().finally(() => rm(partial, { force: true }));
    throw fileError('write', path, cause);
  }
}

async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, 'r');
  await directory.sync().finally(() => directory.close());
}
