// With steps of a few bytes, small values take the paths that only large ones would.
import { deepStrictEqual } from 'node:assert';
import { expect } from 'chai';
import fc from 'fast-check';
import { cloneValue, copyValue } from '../../dist/space/model/values.js';
import { weightOf } from '../../dist/space/model/weight.js';
import { Decoder, Encoder } from '../../dist/space/protocol/codec.js';
import { encodeInSteps } from '../../dist/space/server/large-frame.js';
import { STEP_WEIGHT, weightUpTo } from '../../dist/space/server/pace.js';
import { jsonInSteps } from '../../dist/src/http/large-json.js';
import { stringifyJson } from '../../dist/src/json/values.js';
import { check } from '../support/properties.js';
import { value } from './legal-values.js';

const stored = value.map((each) => copyValue(each, 'INVALID_ENTRY', 'value'));
const stepWeight = fc.integer({ min: 1, max: 300 });

function fragmentsOf(encoder, frame, weight) {
  const steps = encodeInSteps(encoder, frame, weight);
  for (const fragments = []; ;) {
    const { value: fragment, done } = steps.next();
    if (fragment) fragments.push(fragment);
    if (done) return fragments;
  }
}

/** Sends each `[frame, weight]` down one stream. Without a weight the frame is encoded at once. */
function roundTrip(frames) {
  const [encoder, decoder] = [new Encoder(), new Decoder()];
  for (const [frame, weight] of frames) {
    const bytes = weight ? Buffer.concat(fragmentsOf(encoder, frame, weight)) : encoder.encode(frame);
    deepStrictEqual(cloneValue(decoder.decode(bytes)), frame);
  }
}

const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));

const LARGE = {
  'many entries': many(50_000, (id) => ({ id, name: `name ${id}`, at: new Date(id) })),
  'a nested list': [[null, [many(50_000, (id) => ({ id, tags: ['a', 'b'] })), 7]]],
  'a long text': [{ id: 1, text: 'a😀'.repeat(700_000) }],
  'many bytes': [{ id: 1, bytes: new Uint8Array(2_000_000).map((_, n) => n) }],
  'a wide entry': [Object.fromEntries(many(100_000, (n) => [`field ${n}`, n]))],
};

describe('a frame that is encoded in steps', () => {
  it('round-trips every legal value, among frames that are encoded at once', () => {
    const frame = fc.tuple(fc.array(stored, { maxLength: 6 }), fc.option(stepWeight, { freq: 3 }));
    return check(fc.property(fc.array(frame, { maxLength: 30, size: 'max' }), roundTrip), 100);
  });

  it('round-trips more shapes than the stream can remember', () => {
    const shapes = many(6000, (n) => ({ [`a${n % 3000}`]: { [`b${n % 70}`]: n } }));
    roundTrip([[[shapes]], [[shapes], 500], [[shapes]], [[shapes], 50_000], [[shapes]]]);
  });

  it('keeps a byte-order mark wherever it is, and a NUL that comes long before it', () => {
    const long = 'x'.repeat(1000);
    const nuls = ['\0', `\0${long}`, { '\0': 1, long }];
    const marked = [`\ufeff${long}`, `\ufeff${long.slice(900)}`, { [`\ufeff${long.slice(900)}`]: 1 }];
    for (const last of [...marked, { [marked[0]]: 1 }, `${long}\ufeff${long}`])
      roundTrip([[[...nuls, ...many(100, String), last], 200], [[{ long }]]]);
  });

  for (const [name, result] of Object.entries(LARGE)) {
    it(`has only small fragments for ${name}`, () => {
      const fragments = fragmentsOf(new Encoder(), [1, result]);
      expect(fragments.length).to.be.within(4, weightOf(result) / STEP_WEIGHT + 2);
      expect(Math.max(...fragments.map(({ length }) => length))).to.be.below(3 * STEP_WEIGHT);
      deepStrictEqual(cloneValue(new Decoder().decode(Buffer.concat(fragments))), [1, result]);
    });
  }

  it('is refused before its first fragment if it would have more than a client accepts', () => {
    const bytes = new Uint8Array(16 * 1024 * 1024);
    expect(() => fragmentsOf(new Encoder(), [1, many(256, () => bytes)])).to.throw(RangeError);
  });
});

describe('JSON that is written in steps', () => {
  it('is the text that one step gives', () =>
    check(
      fc.property(stored, stepWeight, (each, weight) => {
        const around = { gone: undefined, each, tagLike: { $date: [each] } };
        expect([...jsonInSteps(around, weight)].join('')).to.equal(stringifyJson(around));
      }),
      1000,
    ));

  for (const [name, result] of Object.entries(LARGE)) {
    it(`has only short parts for ${name}`, () => {
      const parts = [...jsonInSteps(result, 10_000)];
      expect(parts.every(({ length }) => length < 20_000)).to.equal(true);
      expect(parts.join('') === stringifyJson(result)).to.equal(true);
    });
  }
});

describe('weightUpTo', () => {
  it('gives the weight, or else more than the most that was asked for', () =>
    check(
      fc.property(stored, stepWeight, (each, most) => {
        if (weightOf(each) <= most) expect(weightUpTo(each, most)).to.equal(weightOf(each));
        else expect(weightUpTo(each, most)).to.be.above(most);
      }),
      1000,
    ));
});
