/** Reads JSON bodies, within bounds on each and on all together. */
import type { IncomingMessage } from 'node:http';
import type { Budget } from '../../space/engine/limits/budget.js';
import { SpaceError, show } from '../../space/model/errors.js';
import { exceeded } from '../../space/model/limits.js';
import { isPlainObject } from '../../space/model/values.js';
import { parseJson } from '../json/values.js';
import { HttpError, withStatus } from './answer.js';

export type Body = Readonly<Record<string, unknown>>;

/** How many bodies of the largest size may be arriving at once. */
const MAX_AT_ONCE = 4;
/** Up to this size a body is never refused for want of memory, so that reads and takes go on. */
const SMALL_BYTES = 64 * 1024;
const UTF8 = new TextDecoder('utf-8', { fatal: true });

export class BodyReader {
  readonly #budget: Budget;
  #arriving = 0;

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  /** The content type is ignored, so that `curl -d` works as it is. An empty body is `{}`. */
  async read(request: IncomingMessage, signal: AbortSignal): Promise<Body> {
    if ((request.headers['content-encoding'] ?? 'identity') !== 'identity')
      throw new HttpError(415, 'INVALID_ARGUMENT', 'The body must not be compressed.');
    const bytes = await this.#receive(request, signal);
    if (bytes.length === 0) return {};
    const { memory } = this.#budget;
    const needed = bytes.length > SMALL_BYTES ? parsedSize(bytes) : 0;
    if (memory && needed > 0 && (needed > memory.limit || !memory.admits(needed)))
      throw exceeded('memoryBytes', memory.limit, 'The memory that this body needs', 'send less at once');
    const body = parseJson(decode(bytes), 'The body');
    if (isPlainObject(body)) return body;
    throw new SpaceError('INVALID_ARGUMENT', `The body must be a JSON object, not ${show(body)}.`);
  }

  /**
   * Reads a body's bytes. After a refusal the rest is read and dropped, so that the caller gets to see the
   * answer.
   */
  async #receive(request: IncomingMessage, signal: AbortSignal): Promise<Buffer> {
    const { frameBytes } = this.#budget.limits;
    const tooLarge = (): HttpError =>
      withStatus(413, exceeded('frameBytes', frameBytes, 'The body', 'send less at once'));
    if (Number(request.headers['content-length']) > frameBytes) throw tooLarge();
    signal.throwIfAborted();
    const chunks: Buffer[] = [];
    let size = 0;
    try {
      await new Promise((resolve, reject) => {
        request.on('end', resolve).on('data', (chunk: Buffer) => {
          chunks.push(chunk);
          size += chunk.length;
          this.#arriving += chunk.length;
          if (size > frameBytes) reject(tooLarge());
          else if (size > SMALL_BYTES && this.#arriving > MAX_AT_ONCE * frameBytes)
            reject(new HttpError(429, 'LIMIT_EXCEEDED', 'Too many large bodies are arriving; try again.'));
        });
        signal.addEventListener('abort', () => reject(signal.reason as Error));
      });
      return Buffer.concat(chunks);
    } finally {
      request.removeAllListeners('data');
      chunks.length = 0;
      this.#arriving -= size;
    }
  }
}

function decode(bytes: Buffer): string {
  try {
    return UTF8.decode(bytes);
  } catch {
    throw new SpaceError('INVALID_ARGUMENT', "The body isn't UTF-8.");
  }
}

/**
 * Estimates generously how much memory a body takes once it is parsed. Two bytes of text, `{}`, become an
 * object of over fifty bytes, which is then copied.
 */
function parsedSize(bytes: Buffer): number {
  let size = 3 * bytes.length;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === 0x7b || byte === 0x5b) size += 128;
    else if (byte === 0x2c) size += 32;
  }
  return size;
}
