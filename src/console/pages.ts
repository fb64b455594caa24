/** The console's files, as a node serves them. */
import { readFile, readdir } from 'node:fs/promises';
import { extname } from 'node:path';
import type { Page, Pages } from '../http/pages.js';

const CONTENT_TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the browser refuses to turn any string into markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const headers = {
  'content-security-policy': POLICY.join('; '),
  'x-frame-options': 'DENY',
  'referrer-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
};

let loading: Promise<Map<string, Page>> | undefined;

/**
 * Serves the console's files. A request's path is only ever used as a key in a map, and never as part of a
 * file's name.
 */
export const consolePages: Pages = async (path) => {
  if (path !== '/' && !path.startsWith('/console/')) return undefined;
  loading ??= load().catch((cause: unknown) => {
    loading = undefined;
    throw new Error("The console's files can't be read; in a checkout, run npm run build.", { cause });
  });
  return (await loading).get(path);
};

async function load(): Promise<Map<string, Page>> {
  const pages = new Map<string, Page>();
  for (const folder of ['static/', 'page/'].map((name) => new URL(name, import.meta.url))) {
    for (const name of await readdir(folder)) {
      const contentType = CONTENT_TYPES[extname(name)];
      if (!contentType) continue;
      const body = await readFile(new URL(name, folder));
      pages.set(name === 'index.html' ? '/' : `/console/${name}`, { contentType, body, headers });
    }
  }
  return pages;
}
