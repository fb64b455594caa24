// Follows the manual's relative links, in the checkout or in an installed package.
import { readFileSync, readdirSync, statSync } from 'node:fs';
import { join, posix } from 'node:path';

/** Inline links and images, and the definitions of reference links. */
const LINK = /\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)/gm;

const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');

/**
 * Starts at the README in `root`. `reached` has the paths of the files that it leads to, where a link to a folder
 * reaches the files in it. `broken` has a `{ page, link }` for each link to a file or heading that isn't inside `root`.
 */
export function followLinks(root) {
  const prose = (path) => readFileSync(join(root, path), 'utf8').replace(/^```.*?^```/gms, '');
  const anchors = (path) => Array.from(prose(path).matchAll(/^#+ (.*)$/gm), ([, text]) => anchorOf(text));
  const reached = new Set(['README.md']);
  const broken = [];
  // A set's iterator also visits what is added on the way.
  for (const page of reached) {
    if (!page.endsWith('.md')) continue;
    for (const [, inline, link = inline] of prose(page).matchAll(LINK)) {
      if (/^[a-z]+:/.test(link)) continue;
      const [file, anchor] = link.split('#');
      const path = file ? posix.join(posix.dirname(page), file) : page;
      const inside = !file.startsWith('/') && path.split('/')[0] !== '..';
      const found = inside && statSync(join(root, path), { throwIfNoEntry: false });
      if (!found || (anchor && !anchors(path).includes(anchor))) broken.push({ page, link });
      else if (found.isFile()) reached.add(path);
      else for (const name of readdirSync(join(root, path))) reached.add(posix.join(path, name));
    }
  }
  return { reached: [...reached], broken };
}
