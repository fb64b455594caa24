import { expect } from 'chai';
import { decodeJsonLines } from '../../dist/src/cli/io/json-lines.js';
import { rejection } from '../support/waiting.js';

// In UTF-16, Ċ and č hold the bytes of LF and CR, and Ā holds a zero.
const VALUES = [{ name: 'Ċčā😀Ā\u2028' }, { text: 'two\nlines' }, 7];
const [A, B, C] = VALUES.map((value) => JSON.stringify(value));

const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
};

async function decode(bytes, chunkSize = Infinity) {
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += chunkSize) yield bytes.subarray(at, at + chunkSize);
  }
  const lines = [];
  for await (const { line, value } of decodeJsonLines(chunks(), 'input')) lines.push([line, value]);
  return lines;
}

describe('JSON Lines', () => {
  for (const [name, encode] of Object.entries(ENCODINGS)) {
    it(`in ${name} are read with any mark, line ends and chunks`, async () => {
      for (const mark of ['', '\ufeff']) {
        for (const end of ['\n', '\r\n', '\r']) {
          const bytes = encode(mark + [A, '', ` ${B}\t`, '  ', mark + C].join(end));
          for (const chunkSize of [1, 2, 3, 7, Infinity])
            expect(await decode(bytes, chunkSize)).to.deep.equal(
              VALUES.map((value, at) => [2 * at + 1, value]),
            );
        }
      }
    });

    it(`in ${name} name the line of a bad byte`, async () => {
      const bad = name === 'UTF-8' ? Buffer.from([0xe9]) : encode('\ud800');
      for (const end of ['\n', '\r\n', '\r']) {
        const bytes = Buffer.concat([encode(`${A}${end}${B}${end}"caf`), bad, encode(`"${end}${C}`)]);
        expect((await rejection(decode(bytes), 'INVALID_ENTRY')).message).to.include(
          `input, line 3: it isn't valid ${name}`,
        );
      }
    });
  }

  it('may be empty or tiny', async () => {
    expect(await decode(Buffer.from(''))).to.deep.equal([]);
    expect(await decode(Buffer.from('1'))).to.deep.equal([[1, 1]]);
  });

  it("name the line that isn't JSON, and pass on none of its control characters", async () => {
    const { message } = await rejection(decode(Buffer.from(`${A}\n\n\x1b[2J\n`)), 'INVALID_ENTRY');
    expect(message).to.include("input, line 3: it isn't JSON").and.not.include('\x1b');
  });

  it('refuse a file that ends inside a character, and UTF-32', async () => {
    await rejection(decode(Buffer.from('1234\n5é').subarray(0, -1)), 'INVALID_ENTRY');
    const { message } = await rejection(
      decode(Buffer.from([0xff, 0xfe, 0, 0, 0x31, 0, 0, 0])),
      'INVALID_ENTRY',
    );
    expect(message).to.include('UTF-32');
  });

  it('are given before the input has ended', async () => {
    async function* chunks() {
      yield Buffer.from(`${A}\n`);
      expect.fail('it read ahead');
    }
    expect((await decodeJsonLines(chunks(), 'input').next()).value).to.deep.equal({
      line: 1,
      value: VALUES[0],
    });
  });
});

describe('records that span or share lines', () => {
  const RECORDS = [{ text: 'a "quote", ] } and \\' }, { list: [1, { deep: [] }] }, {}];
  const indented = RECORDS.map((record) => JSON.stringify(record, null, 2));

  for (const [layout, text, lines] of [
    ['an array on one line', `\n ${JSON.stringify(RECORDS)}`, [2, 2, 2]],
    ['an indented array', `${JSON.stringify(RECORDS, null, 2)}\n\n`, [2, 5, 13]],
    ['a run of indented objects', indented.join('\n'), [1, 4, 12]],
  ]) {
    it(`are read from ${layout}, in any encoding and chunks`, async () => {
      for (const encode of Object.values(ENCODINGS))
        for (const chunkSize of [1, 5, Infinity])
          expect(await decode(encode(`\ufeff${text.replaceAll('\n', '\r\n')}`), chunkSize)).to.deep.equal(
            RECORDS.map((record, at) => [lines[at], record]),
          );
    });
  }

  it('may be none', async () => expect(await decode(Buffer.from('[\n]\n'))).to.deep.equal([]));

  it('name the line of a fault', async () => {
    for (const [text, problem] of [
      ['[\n{},\n{}\n', "line 3: the input ends before the array's closing ]"],
      ['[{},\n{"a":\n', 'line 2: the input ends inside this record'],
      ['[{},\n]', 'line 2: the array has a comma too many'],
      ['[{},\n{}\n{}]', "line 2: it isn't JSON"],
      ['[{},\n{}}]', "line 2: it isn't JSON"],
      ['[{}]\n[{}]', 'line 2: something follows the array'],
      ['[\n{"a":"b},\n{}]', "line 2: a string isn't closed"],
      ['{\n}\nthe end', "line 3: it isn't a JSON object"],
    ])
      expect((await rejection(decode(Buffer.from(text)), 'INVALID_ENTRY')).message).to.include(problem);
  });
});
