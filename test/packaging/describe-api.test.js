import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'chai';
import { scratchFolder } from '../support/commands.js';
import { owning } from '../support/concurrently.js';
import { describeApi } from './describe-api.js';

const FILES = {
  'package.json': JSON.stringify({
    name: 'sample',
    type: 'module',
    exports: { '.': { browser: { types: './web.d.ts' }, types: './index.d.ts' } },
  }),
  'index.d.ts': `export type { Shelf } from './inner.js'; export declare function open(): import('./inner.js').Box;`,
  'web.d.ts': 'export declare const inBrowser: true;',
  'inner.d.ts': `
    declare class Base { /** A remark. */ inherited(lid: Lid): void }
    interface Lid { shut: boolean }
    export declare class Box extends Base {}
    export declare class Shelf {}
    export interface Unreachable {}`,
};

describe('the report of the public API', () => {
  it('has every entry point and the members of all that can be reached, and nothing else', () =>
    owning(async (own) => {
      const { path } = own(await scratchFolder());
      for (const [name, text] of Object.entries(FILES)) await writeFile(join(path, name), text);
      expect(describeApi(path).replace(/\s+/g, ' ')).to.equal(
        '== Exports of sample (browser) value inBrowser == Exports of sample type Shelf value open ' +
          '== Declarations class Base { inherited(lid: Lid): void; } class Box extends Base { } ' +
          'interface Lid { shut: boolean; } class Shelf { } const inBrowser: true; function open(): Box; ',
      );
    }));
});
