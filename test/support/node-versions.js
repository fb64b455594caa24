// Other versions of Node, from npm. Run as a program with a major version, it prints the path of that one.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

/** The versions that `engines` promises. */
export const NODE_MAJORS = [20, 22, 24, 26];

const CACHE = fileURLToPath(new URL('../../node_modules/.cache/node-versions', import.meta.url));
const PACKAGE = `node-${process.platform}-${process.arch}`;

/** The path of the newest Node of a major version. It is installed on first use, apart from the dependencies. */
export async function nodeOf(major) {
  const folder = join(CACHE, String(major));
  if (!existsSync(folder)) {
    await mkdir(CACHE, { recursive: true });
    const partial = await mkdtemp(`${folder}-`);
    try {
      const flags = ['--prefix', partial, '--ignore-scripts', '--no-audit', '--no-fund'];
      await promisify(execFile)('npm', ['install', ...flags, `${PACKAGE}@${major}`]);
      await rename(partial, folder);
    } finally {
      await rm(partial, { recursive: true, force: true });
    }
  }
  return join(folder, 'node_modules', PACKAGE, 'bin/node');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(await nodeOf(process.argv[2]));
