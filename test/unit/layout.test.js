import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'chai';
import fc from 'fast-check';
import { MESSAGES } from '../../dist/space/protocol/catalogue.js';
import { Find } from '../../dist/space/protocol/data-messages.js';
import { check } from '../support/properties.js';
import { requests } from './valid-requests.js';

const KINDS = new Map([...MESSAGES.values()].map((kind) => [kind.name, kind]));
const NO_GENERATED_CODE = '--disallow-code-generation-from-strings';

describe('the layout of a message', () => {
  it('gives its arguments their names', () => {
    const packed = [
      7,
      ['x', 1, 2, 3, null, 'share'],
      50,
      ['not', [['eq', 'k', 1]]],
      4,
      0,
      10,
      [['k', 'desc']],
    ];
    expect(Find.args.unpack(packed)).to.deep.equal({
      typeId: 7,
      tx: { xid: 'x', flags: 1, age: 2, leaseMs: 3, chosenId: null, shareKey: 'share' },
      timeoutMs: 50,
      body: {
        filter: { operator: 'not', parts: [{ operator: 'eq', path: 'k', operand: 1 }] },
        access: 4,
        flags: 0,
        limit: 10,
        ordering: [{ path: 'k', direction: 'desc' }],
      },
    });
  });

  it('loses nothing when arguments are packed and unpacked', () =>
    check(
      fc.property(requests, ([name, packed]) => {
        // A definition is filled in when it is checked, and no longer has the form that this test gives it.
        fc.pre(!['define', 'declare', 'checkType'].includes(name));
        const { args } = KINDS.get(name);
        const named = args.unpack(structuredClone(packed));
        expect(args.unpack(args.pack(named))).to.deep.equal(named);
        // An atomic's steps are packed without the transaction and timeout that a node ignores.
        if (name !== 'atomic' && name !== 'aggregate') expect(args.pack(named)).to.deep.equal(packed);
      }),
      1000,
    ));

  if (!process.execArgv.includes(NO_GENERATED_CODE)) {
    it('does the same where code cannot be generated', async () => {
      const mocha = createRequire(import.meta.url).resolve('mocha/bin/mocha.js');
      const args = [
        NO_GENERATED_CODE,
        mocha,
        '--no-config',
        '--timeout',
        '0',
        fileURLToPath(import.meta.url),
      ];
      const { stdout } = await promisify(execFile)(process.execPath, args);
      expect(stdout).to.include('2 passing');
    });
  }
});
