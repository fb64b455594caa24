/** Results go to stdout as JSON Lines. Whatever is for a person goes to stderr. */
import { stringifyJson } from '../../json/values.js';
import { fileError } from '../io/files.js';
import { printable } from '../io/table.js';

/** Thrown when the reader of stdout has closed it, as `head` does. */
export class ClosedPipe extends Error {}

const CHUNK_LENGTH = 1 << 16;
const PROGRESS_DELAY_MS = 1000;
const PROGRESS_EVERY_MS = process.stderr.isTTY ? 200 : 5000;

let progressDue: number | undefined;
let progressShown = false;

const ignore = (): void => {};

/** Resolves when the system has taken the text, so a slow reader slows the command down. */
export function write(text: string): Promise<void> {
  const { stdout } = process;
  if (!stdout.listeners('error').includes(ignore)) stdout.on('error', ignore);
  if (stdout.isTTY) clearProgress();
  return new Promise((resolve, reject) =>
    stdout.write(text, (error?: NodeJS.ErrnoException | null) => {
      if (!error) return resolve();
      const closed = ['EPIPE', 'ECONNRESET', 'ERR_STREAM_DESTROYED'].includes(error.code ?? '');
      reject(closed ? new ClosedPipe() : (fileError('write', 'stdout', error) as Error));
    }),
  );
}

/**
 * Formats a value as one line of JSON. JSON leaves some control characters as they are, so those are escaped
 * too, which keeps their meaning and stops a terminal from acting on them.
 */
const lineOf = (value: unknown): string => `${printable(stringifyJson(value))}\n`;

export function print(value: unknown): Promise<void> {
  return write(lineOf(value));
}

/**
 * Prints the summary of finished work. The work stays done if nobody is reading, so a failure to print isn't
 * thrown.
 */
export async function printSummary(value: unknown): Promise<void> {
  clearProgress();
  await print(value).catch((error: Error) => error instanceof ClosedPipe || note(error.message));
}

/** Prints each value on its own line, and returns how many there were. */
export async function printAll(
  values: Iterable<unknown> | AsyncIterable<unknown>,
  printed?: (count: number) => void,
): Promise<number> {
  let [count, text] = [0, ''];
  for await (const value of values) {
    count++;
    if ((text += lineOf(value)).length < CHUNK_LENGTH) continue;
    await write(text);
    text = '';
    printed?.(count);
  }
  if (text !== '') await write(text);
  return count;
}

export function note(message: string): void {
  clearProgress();
  console.error(`tuplegrid: ${printable(message)}`);
}

/**
 * Reports progress on stderr, unless the work is short. A terminal gets one line that is kept up to date, and
 * a log gets a line now and then.
 */
export function progress(what: string, done: number, total?: number): void {
  const now = performance.now();
  if (now < (progressDue ??= now + PROGRESS_DELAY_MS)) return;
  progressDue = now + PROGRESS_EVERY_MS;
  const text = `${what}: ${figure(done)}${total === undefined ? '' : ` of ${figure(total)}`}`;
  if (!process.stderr.isTTY) return note(text);
  process.stderr.write(`\r${text}\x1b[K`);
  progressShown = true;
}

export function clearProgress(): void {
  if (progressShown) process.stderr.write('\r\x1b[K');
  progressShown = false;
}

export function figure(count: number): string {
  return count.toLocaleString('en-US');
}
