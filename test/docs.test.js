// Holds the manual to the product, where a list in it can be compared with one in the code.
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { expect } from 'chai';
import { ERROR_CODES } from '../dist/space/model/errors.js';
import { MESSAGES } from '../dist/space/protocol/catalogue.js';

const ROOT = new URL('../', import.meta.url);
const read = (path) => readFileSync(new URL(path, ROOT), 'utf8');
const PAGES = readdirSync(new URL('docs', ROOT)).flatMap((name) =>
  name.endsWith('.md') ? `docs/${name}` : [],
);
const all = (text, pattern) => [...text.matchAll(pattern)].map(([, found]) => found);
const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');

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
    for (const page of ['README.md', ...PAGES]) {
      for (const link of all(read(page), /\]\((?!https?:)([^)]+)\)/g)) {
        const target = new URL(link, new URL(page, ROOT));
        expect(existsSync(target), `${page}: ${link}`).to.equal(true);
        if (target.hash)
          expect(all(read(target), /^#+ (.*)$/gm).map(anchorOf), `${page}: ${link}`).to.include(
            target.hash.slice(1),
          );
      }
    }
  });
});
