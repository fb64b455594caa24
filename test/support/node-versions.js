// Other versions of Node. Run as a program with a major version, it prints the path of that one.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

/** The versions that `engines` promises. */
export const NODE_MAJORS = [20, 22, 24, 26];

const CACHE = fileURLToPath(new URL('../../node_modules/.cache/node-versions', import.meta.url));
const PACKAGE = `node-${process.platform}-${process.arch}`;
const run = promisify(execFile);

const CONDA_FORGE = {
  name: 'conda-forge',
  binary: 'bin/node',
  install(folder, major) {
    const flags = ['--yes', '--prefix', folder, '--override-channels', '--channel', 'conda-forge'];
    return run('micromamba', ['create', ...flags, `nodejs=${major}`]);
  },
};

/** These packages are a third party's copies of Node, so they serve only a machine without micromamba. */
const NPM = {
  name: 'npm',
  binary: `node_modules/${PACKAGE}/bin/node`,
  install(folder, major) {
    const flags = ['--prefix', folder, '--ignore-scripts', '--no-audit', '--no-fund'];
    return run('npm', ['install', ...flags, `${PACKAGE}@${major}`]);
  },
};

async function chooseSource() {
  try {
    await run('micromamba', ['--version']);
    return CONDA_FORGE;
  } catch (error) {
    if (error.code === 'ENOENT') return NPM;
    throw error;
  }
}

/**
 * The path of a Node of a major version. Unless that is the running one, the newest is installed on first use, apart
 * from the dependencies.
 */
export async function nodeOf(major) {
  if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
  const source = await chooseSource();
  const folder = join(CACHE, `${source.name}-${major}`);
  // A conda environment can't be renamed into place, so a file marks an install that ran to its end.
  const marker = join(folder, '.complete');
  if (!existsSync(marker)) {
    await rm(folder, { recursive: true, force: true });
    await source.install(folder, major);
    await writeFile(marker, '');
  }
  return join(folder, source.binary);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(await nodeOf(process.argv[2]));
