// Holds the manual to the product, where a list in it can be compared with one in the code.
import { readFileSync, readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { ERROR_CODES } from '../dist/space/model/errors.js';
import { MESSAGES } from '../dist/space/protocol/catalogue.js';
import { followLinks } from './packaging/links.js';

const ROOT = new URL('../', import.meta.url);
const read = (path) => readFileSync(new URL(path, ROOT), 'utf8');
const PAGES = readdirSync(new URL('docs', ROOT)).flatMap((name) =>
  name.endsWith('.md') ? `docs/${name}` : [],
);
const all = (text, pattern) => [...text.matchAll(pattern)].map(([, found]) => found);

describe('the manual', () => {
  it('has every error code', () => {
    expect(all(read('docs/errors.md'), /^\| `(\w+)`/gm)).to.have.members(ERROR_CODES);
  });

  it('has every message', () => {
    const [table] = all(read('docs/protocol.md'), /## Messages\n\n((?:\|.*\n)+)/g);
    expect(all(table, /`(\w+)`/g)).to.have.members([...MESSAGES.values()].map(({ name }) => name));
  });

  it('has every page in the README', () => {
    expect(all(read('README.md'), /\]\((docs\/[\w-]+\.md)/g)).to.include.members(PAGES);
  });

  it('links only to files and headings that exist', () => {
    expect(followLinks(fileURLToPath(ROOT)).broken).to.deep.equal([]);
  });
});
