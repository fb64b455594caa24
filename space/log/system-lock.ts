/**
 * The locks on a directory that the operating system drops when their holder dies, and keeps while it is frozen.
 * They go by the directory's inode, so every path to it leads to the same lock.
 *
 * Linux has two. An abstract socket reaches the processes of one network namespace, those of release 0.1.0
 * among them. flock(2) reaches other containers too, but Node has no call for it and needs the `flock` command.
 */
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { constants, readFileSync, readlinkSync } from 'node:fs';
import { open, readFile, stat } from 'node:fs/promises';
import { createServer } from 'node:net';
import { hostname } from 'node:os';
import { text } from 'node:stream/consumers';
import { messageOf } from '../model/errors.js';
import type { Logger } from '../model/logger.js';

/** From the BSDs' and macOS's fcntl.h. */
const O_EXLOCK = 0x20;
/** The size of `sun_path` on Linux. */
const SOCKET_NAME_BYTES = 108;

export interface SystemLock {
  /** Whether another process holds a form of the lock that this one can see but not take. */
  isContested(): Promise<boolean>;
  release(): Promise<void>;
}

interface Held {
  close(): Promise<unknown>;
}

/**
 * Returns the id of this boot of the operating system, where there is one. Data that a process wrote but
 * didn't sync survives for as long as this id stays the same.
 */
export function bootId(): string | undefined {
  return orNothing(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim());
}

/**
 * Names the scope of this process's system locks: two processes see each other's locks if their realms are
 * equal. The last word sets this release apart from 0.1.0, which may bind only a form of the socket's name
 * that this process can't bind. With different realms, each of the two watches the `lock` file.
 */
export function realm(): string {
  return [hostname(), bootId(), orNothing(() => readlinkSync('/proc/self/ns/net')), 'padded'].join(' ');
}

/** Locks the directory, or returns undefined if another process has the lock. */
export async function takeSystemLock(directory: string, logger: Logger): Promise<SystemLock | undefined> {
  const held: Held[] = [];
  const release = async (): Promise<void> => {
    for (const part of held.splice(0).reverse()) await part.close();
  };
  try {
    if (process.platform !== 'linux' && process.platform !== 'win32') {
      held.push(await open(directory, constants.O_RDONLY | constants.O_NONBLOCK | O_EXLOCK));
      return { isContested: async () => false, release };
    }
    const { dev, ino } = await stat(directory, { bigint: true });
    const name = `tuplegrid-${dev}-${ino}`;
    if (process.platform === 'win32') {
      held.push(await bind(`\\\\.\\pipe\\${name}`));
      return { isContested: async () => false, release };
    }

    // The directory is kept open so that its inode can't pass to a new directory, which would then seem to be
    // in use.
    const handle = await open(directory, 'r');
    held.push(handle);
    held.push(await bind(padded(name)));
    const alwaysPads = await padsSocketNames();
    if (!alwaysPads) held.push(await bind(`\0${name}`));
    const isFree = await flock(handle.fd).catch((error: unknown) => {
      logger.info(
        { directory, error: messageOf(error) },
        'could not run flock, so only the lock file keeps other containers out',
      );
      return true;
    });
    if (isFree) return { isContested: async () => alwaysPads && (await isBound(name)), release };
  } catch (error) {
    if (!isTaken(error)) return release().then(() => Promise.reject(error));
  }
  await release();
  return undefined;
}

const padded = (name: string): string => `\0${name}`.padEnd(SOCKET_NAME_BYTES, '\0');

const isTaken = (error: unknown): boolean =>
  ['EADDRINUSE', 'EAGAIN'].includes((error as NodeJS.ErrnoException).code!);

async function bind(path: string): Promise<Held> {
  const server = createServer((socket) => socket.destroy()).unref();
  await new Promise<void>((resolve, reject) =>
    server.on('error', reject).listen({ path, exclusive: true }, resolve),
  );
  return { close: () => new Promise((resolve) => server.close(resolve)) };
}

/**
 * Whether this Node pads the name of an abstract socket with NULs. Node 20 does and later versions don't, and
 * to Linux those are two names. It depends on the libuv that Node was built with, so it is tried out.
 */
async function padsSocketNames(): Promise<boolean> {
  const name = `tuplegrid-${randomUUID()}`;
  const first = await bind(padded(name));
  try {
    await (await bind(`\0${name}`)).close();
    return false;
  } catch (error) {
    if (isTaken(error)) return true;
    throw error;
  } finally {
    await first.close();
  }
}

/** Whether a socket is bound to this name without padding. `/proc/net/unix` shows each NUL as `@`. */
async function isBound(name: string): Promise<boolean> {
  return (await readFile('/proc/net/unix', 'latin1').catch(() => '')).includes(` @${name}\n`);
}

/**
 * Takes flock(2) on a file by running the `flock` command, and returns false if it is already taken. The lock
 * belongs to the open file, which the command shares, so it lasts until this process closes the file.
 */
async function flock(fd: number): Promise<boolean> {
  const child = spawn('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'pipe', fd] });
  const [, stderr] = await Promise.all([once(child, 'close'), child.stderr && text(child.stderr)]);
  // BusyBox's `flock` exits with 1 for any failure, but is silent only when another process has the lock.
  if (child.exitCode === 0 || (child.exitCode === 1 && !stderr)) return child.exitCode === 0;
  throw new Error(stderr?.trim() || `it ended with ${child.exitCode ?? child.signalCode}`);
}

function orNothing(read: () => string): string | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
