/** Writes and sends a large JSON text in steps, so that the node serves others in between. */
import { constants } from 'node:buffer';
import type { ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { setImmediate as giveWay } from 'node:timers/promises';
import { type Value, isEntry } from '../../space/model/values.js';
import { STEP_WEIGHT, runsOf, slicesOf, weightUpTo } from '../../space/server/pace.js';
import { membersOf, stringifyJson } from '../json/values.js';

/** A value takes several times as long to write in JSON as in MessagePack. */
export const JSON_STEP_WEIGHT = STEP_WEIGHT / 4;

/**
 * Gives the bytes of `stringifyJson(value)` and a newline. All are made before any is sent, because a take commits only
 * once its answer is ready. It throws a RangeError if they are more than a caller in Node could read as one string.
 */
export async function largeJson(value: unknown, signal: AbortSignal): Promise<Buffer[]> {
  const chunks: Buffer[] = [];
  let [pending, length] = ['', 0];
  for (const text of jsonInSteps(value, JSON_STEP_WEIGHT)) {
    if ((length += text.length) > constants.MAX_STRING_LENGTH) throw new RangeError('The text is too long.');
    pending += text;
    if (text !== '' && pending.length < JSON_STEP_WEIGHT / 4) continue;
    if (pending !== '') chunks.push(Buffer.from(pending));
    pending = '';
    await giveWay();
    signal.throwIfAborted();
  }
  return [...chunks, Buffer.from(`${pending}\n`)];
}

/** Gives the text of `stringifyJson(value)` in parts. An empty part stands for a step's work that gave no text. */
export function* jsonInSteps(value: unknown, stepWeight: number): Generator<string, void, void> {
  if (weightUpTo(value, stepWeight) <= stepWeight) return yield stringifyJson(value);
  yield '';
  if (typeof value === 'string') {
    yield '"';
    for (const slice of slicesOf(value, stepWeight)) yield JSON.stringify(slice).slice(1, -1);
    yield '"';
  } else if (value instanceof Uint8Array) {
    // Base64 takes three bytes at a time, so slices of such a length need no padding.
    const length = 3 * Math.ceil(stepWeight / 3);
    yield '{"$bytes":"';
    for (let at = 0; at < value.length; at += length)
      yield Buffer.from(value.subarray(at, at + length)).toString('base64');
    yield '"}';
  } else if (Array.isArray(value)) {
    yield '[';
    for (const { from, to, weight } of runsOf(value, stepWeight)) {
      if (from > 0) yield ',';
      if (weight > stepWeight) yield* jsonInSteps(value[from], stepWeight);
      else yield stringifyJson(value.slice(from, to)).slice(1, -1);
    }
    yield ']';
  } else if (isEntry(value as Value)) {
    yield '{';
    for (const [at, [key, member]] of membersOf(value as object).entries()) {
      yield `${at > 0 ? ',' : ''}${JSON.stringify(key)}:`;
      yield* jsonInSteps(member, stepWeight);
    }
    yield '}';
  } else {
    yield stringifyJson(value);
  }
}

/** Sends a body as fast as the caller reads it. It lets go of each chunk that it has sent. */
export async function sendChunks(response: ServerResponse, chunks: Buffer[]): Promise<void> {
  async function* paced(): AsyncGenerator<Buffer> {
    for (let chunk; (chunk = chunks.shift()); await giveWay()) yield chunk;
  }
  // It fails only if the caller hangs up, and then there is nobody to tell.
  await pipeline(paced, response).catch(() => {});
}
