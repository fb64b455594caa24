// Every kind of value that a space stores, with the awkward ones made likely.
import fc from 'fast-check';

const WORDS = [
  '',
  '\0',
  '\0\0',
  '\ufeff',
  '\0\ufeff',
  '\ufffd',
  '__keys__',
  'constructor',
  'toJSON',
  'escaped',
];
WORDS.push(
  'hasOwnProperty',
  'toString',
  'valueOf',
  'length',
  'prototype',
  '__proto_',
  'then',
  '0',
  '1',
  '-1',
  'a',
  'b',
  'a.b',
  '"};',
);

const word = fc.constantFrom(...WORDS);
const unicode = fc.string({ unit: 'binary', maxLength: 40 });
const text = fc.oneof(
  word,
  fc.tuple(word, unicode).map((parts) => parts.join('')),
  fc.string({ maxLength: 90, size: 'max' }),
);
const nearPowerOfTwo = fc
  .tuple(fc.nat(140), fc.constantFrom(-1n, 0n, 1n), fc.constantFrom(-1n, 1n))
  .map(([bits, step, sign]) => sign * 2n ** BigInt(bits) + step);
const times = [
  0,
  -1,
  999,
  -1001,
  8.64e15,
  -8.64e15,
  2 ** 32 * 1000,
  2 ** 32 * 1000 - 1,
  2 ** 34 * 1000,
  2 ** 34 * 1000 - 1,
];

const leaf = fc.oneof(
  fc.constantFrom(null, true, false),
  fc.double(),
  fc.integer(),
  nearPowerOfTwo.map(Number),
  nearPowerOfTwo,
  fc.bigInt(),
  text,
  fc.date({ noInvalidDate: true }),
  fc.constantFrom(...times).map((time) => new Date(time)),
  fc.uint8Array(),
);

const key = fc
  .oneof({ arbitrary: word, weight: 4 }, { arbitrary: text, weight: 1 })
  .filter((name) => name !== '__proto__');

export const { value } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 3 }, leaf, fc.array(tie('value'), { maxLength: 4 }), tie('object')),
  object: fc.array(fc.tuple(key, tie('value')), { maxLength: 4 }).map(Object.fromEntries),
}));
