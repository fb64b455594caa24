import { expect } from 'chai';
import fc from 'fast-check';
import { defineType, openSpace, parseTemplate } from 'tuplegrid';
import { parseJson, stringifyJson } from '../../dist/src/json/values.js';

const key = fc.oneof(
  fc.constantFrom('$date', '$$date', '$bigint', '$bytes', '$number', '$gte'),
  fc.string().filter((name) => name !== '__proto__'),
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { depthSize: 'small' },
    fc.constantFrom(null, true, 2 ** 53, 1e21, '\\', '\\"12345678901234567890'),
    fc.double().map((number) => number + 0),
    fc.bigInt(),
    fc.string({ unit: 'binary' }),
    fc.date({ noInvalidDate: true }),
    fc.uint8Array(),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.dictionary(key, tie('value'), { maxKeys: 2, noNullPrototype: true }),
  ),
}));

describe('the JSON form of values', () => {
  it('gives back every value', () => {
    const same = (given) => void expect(parseJson(stringifyJson(given))).to.deep.equal(given);
    fc.assert(fc.property(value, same), { seed: Number(process.env.TUPLEGRID_SEED ?? 1), numRuns: 1000 });
    same([-(2n ** 400_000n), 2n ** 299_998n, new Uint8Array(200_000).fill(200)]);
  });

  it('is written as documented', () => {
    expect(
      stringifyJson([1n, new Date(0), new Uint8Array([1, 2]), NaN, { $date: 1 }, { a: undefined }]),
    ).to.equal(
      '[{"$bigint":"1"},{"$date":"1970-01-01T00:00:00.000Z"},{"$bytes":"AQI="},{"$number":"NaN"},{"$$date":1},{}]',
    );
  });

  it('never rounds a bare integer', () => {
    expect(
      parseJson('[9007199254740991, -9007199254740993, 0.12345678901234567, "9007199254740993"]'),
    ).to.deep.equal([9007199254740991, -9007199254740993n, 0.12345678901234566, '9007199254740993']);
  });

  it('refuses what it would have to drop or guess', () => {
    for (const [text, problem] of [
      ['{"a":{"__proto__":1}}', '__proto__'],
      ['{"\\u005f_proto__":{}}', '__proto__'],
      ['1e999', 'too large'],
      ['{"$date":"2030-02-30"}', '$date'],
      ['{"$date":"2030-01-01T10:00"}', 'time zone'],
      ['{"$date":"2030-01-01T10:00:00.0001Z"}', '$date'],
      ['{"$bigint":""}', '$bigint'],
      ['{"$bytes":"#"}', 'base64'],
      ['{"$number":"1"}', 'NaN'],
      ['['.repeat(100_000) + ']'.repeat(100_000), 'nested'],
      ['{12345678901234567890:1}', "isn't JSON"],
    ])
      expect(() => parseJson(text), text.slice(0, 40)).to.throw(problem);
  });

  it('serves templates', async () => {
    const [space, Event] = [await openSpace(), defineType('Event', { id: 'id' })];
    await space.writeMultiple(
      Event,
      [1, 2].map((id) => ({ id: BigInt(id), at: new Date(id) })),
    );
    const text = '{"at":{"$gt":{"$date":"1970-01-01T00:00:00.001Z"}},"id":{"$bigint":"2"}}';
    expect(await space.count(Event, parseTemplate(parseJson(text)))).to.equal(1);
    await space.close();
  });
});
