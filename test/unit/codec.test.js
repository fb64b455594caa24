import { deepStrictEqual } from 'node:assert';
import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'chai';
import fc from 'fast-check';
import { isNativeAccelerationEnabled } from 'msgpackr';
import { cloneValue, copyValue } from '../../dist/space/model/values.js';
import { Decoder, Encoder } from '../../dist/space/protocol/codec.js';
import { check } from '../support/properties.js';
import { value } from './legal-values.js';

/** Sends frames down one stream. `null` restarts the encoder. */
function roundTrip(frames) {
  const [encoder, decoder] = [new Encoder(), new Decoder()];
  const sent = [];
  for (const frame of frames) {
    if (frame === null) encoder.restart();
    else sent.push([frame, encoder.encode(copyValue(frame, 'INVALID_ENTRY', 'frame'))]);
  }
  // All are encoded before any is decoded, as when a socket is behind.
  for (const [frame, bytes] of sent)
    deepStrictEqual(
      cloneValue(decoder.decode(Buffer.from(bytes))),
      copyValue(frame, 'INVALID_ENTRY', 'frame'),
    );
}

describe('the codec', () => {
  it('round-trips every legal value over a stream of frames', () => {
    const frame = fc.option(fc.array(value, { maxLength: 6 }), { freq: 30 });
    return check(fc.property(fc.array(frame, { maxLength: 60, size: 'max' }), roundTrip), 60);
  });

  it('round-trips more shapes than it can remember: side by side, nested and returning', () => {
    const shape = (n, inside) => ({ [`a${n}`]: inside, [`b${n % 7}`]: n });
    const many = (count, from = 0) => Array.from({ length: count }, (_, n) => shape(from + n, null));
    let deep = null;
    for (let n = 0; n < 30; n++) deep = shape(n, [deep, shape(n + 100, null)]);
    roundTrip([
      many(200),
      [shape(0, many(200)), shape(0, 1)],
      [deep, deep],
      ...many(3000).map((each) => [each, shape(1, each)]),
    ]);
    roundTrip([[shape(0, 1)], [shape(0, many(70, 1)), shape(0, 2)], many(70)]);
  });

  it('round-trips large values', () => {
    const wide = Object.fromEntries(Array.from({ length: 70_000 }, (_, n) => [`f${n}`, n]));
    const texts = ['a', 'é', '€', '😀', '\ufeff'].flatMap((letter) =>
      [31, 64, 255, 70_000].map((length) => letter.repeat(length)),
    );
    roundTrip([
      [wide],
      [{ ...wide, __keys__: 1 }],
      texts,
      [new Uint8Array(70_000).fill(0xef), 7n ** 40_000n, -(7n ** 40_000n)],
    ]);
  });

  if (process.env.MSGPACKR_NATIVE_ACCELERATION_DISABLED) {
    it('is running without the native addon', () => expect(isNativeAccelerationEnabled).to.equal(false));
  } else {
    it('does the same without the native addon, as in a browser', async () => {
      const mocha = createRequire(import.meta.url).resolve('mocha/bin/mocha.js');
      const args = [mocha, '--no-config', '--timeout', '0', fileURLToPath(import.meta.url)];
      const env = { ...process.env, MSGPACKR_NATIVE_ACCELERATION_DISABLED: 'true' };
      const { stdout } = await promisify(execFile)(process.execPath, args, { env }).catch((error) =>
        expect.fail(error.stdout),
      );
      expect(stdout).to.include('4 passing');
    }).timeout(120_000);
  }
});
