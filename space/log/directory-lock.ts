/**
 * Keeps two processes out of one data directory, with locks that the system drops when their holder dies.
 * Those reach only as far as this machine, or on Linux this container; beyond that, a `lock` file that its
 * holder keeps touching shows that the directory is in use.
 */
import { constants, readFileSync, readlinkSync } from 'node:fs';
import { open, readFile, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { cannotStart } from './file-format.js';

const TOUCH_EVERY_MS = 500;
const WATCH_MS = 3000;
/** From the BSDs' and macOS's fcntl.h. */
const O_EXLOCK = 0x20;

export interface DirectoryLock {
  /** Writes the `lock` file. It is left until just before the first change, so that a refusal changes nothing. */
  readonly advertise: () => Promise<void>;
  release(): Promise<void>;
}

export async function lockDirectory(directory: string): Promise<DirectoryLock> {
  const path = join(directory, 'lock');
  const inUse = async (): Promise<Error> => {
    const { pid, host } = await holderIn(path);
    const holder = pid === undefined ? 'another process' : `process ${pid} on ${JSON.stringify(host)}`;
    return cannotStart(`${directory} is in use by ${holder}. Stop that first, or use another directory`);
  };
  const unlock = await systemLock(directory).catch(async (error: NodeJS.ErrnoException) => {
    throw error.code === 'EADDRINUSE' || error.code === 'EAGAIN' ? await inUse() : error;
  });
  const earlier = await holderIn(path);
  if (earlier.realm !== undefined && earlier.realm !== realm() && (await isBeingTouched(path))) {
    await unlock();
    throw await inUse();
  }

  let timer: NodeJS.Timeout | undefined;
  let advertised: Promise<void> | undefined;
  const advertise = async (): Promise<void> => {
    // Reading the files may have taken long enough for a process beyond the system lock's reach to start.
    const now = await holderIn(path);
    if (now.realm !== undefined && JSON.stringify(now) !== JSON.stringify(earlier)) throw await inUse();
    // A full disk must not keep a space from opening to be read.
    await writeFile(path, JSON.stringify({ pid: process.pid, host: hostname(), realm: realm() })).catch(
      () => {},
    );
    timer = setInterval(
      () => void utimes(path, new Date(), new Date()).catch(() => {}),
      TOUCH_EVERY_MS,
    ).unref();
  };
  return {
    advertise: () => (advertised ??= advertise()),
    async release() {
      clearInterval(timer);
      if (timer) await rm(path, { force: true }).catch(() => {});
      await unlock();
    },
  };
}

/** Names this run of the operating system, where it tells. What a process wrote but didn't sync lasts as long. */
export function bootId(): string | undefined {
  return orNothing(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim());
}

/** Two processes see each other's system locks if this is the same. */
function realm(): string {
  return [hostname(), bootId(), orNothing(() => readlinkSync('/proc/self/ns/net'))].join(' ');
}

function orNothing(read: () => string): string | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

async function systemLock(directory: string): Promise<() => Promise<void>> {
  if (process.platform !== 'linux' && process.platform !== 'win32') {
    const handle = await open(directory, constants.O_RDONLY | constants.O_NONBLOCK | O_EXLOCK);
    return () => handle.close();
  }
  const { dev, ino } = await stat(directory, { bigint: true });
  const name = `${process.platform === 'linux' ? '\0' : '\\\\.\\pipe\\'}tuplegrid-${dev}-${ino}`;
  const server = createServer((socket) => socket.destroy()).unref();
  await new Promise<void>((resolve, reject) =>
    server.on('error', reject).listen({ path: name, exclusive: true }, resolve),
  );
  // While it is open its inode can't pass to a new directory, which would then seem to be in use.
  const pin = await open(directory, 'r').catch(() => undefined);
  return async () => {
    await new Promise((resolve) => server.close(resolve));
    await pin?.close();
  };
}

async function holderIn(path: string): Promise<{ pid?: number; host?: string; realm?: string }> {
  return readFile(path, 'utf8')
    .then((text) => ({ ...(JSON.parse(text) as object) }))
    .catch(() => ({}));
}

async function isBeingTouched(path: string): Promise<boolean> {
  const touchedAt = (): Promise<number | undefined> =>
    stat(path).then(
      ({ mtimeMs }) => mtimeMs,
      () => undefined,
    );
  const first = await touchedAt();
  for (let waitedMs = 0; waitedMs < WATCH_MS; waitedMs += 100) {
    await sleep(100);
    const now = await touchedAt();
    if (now !== first) return now !== undefined;
  }
  return false;
}
