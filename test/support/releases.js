// Earlier releases, built from this repository's history with their own dependencies.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT, output, run } from './commands.js';

/** The commit of each release that today's code must work with. Add a line for each new one. */
export const RELEASES = {
  '0.1.0': '059d0fc1936479a4168bab101b52847f219d0576',
};

/** For a hook that may have to wait for a build. */
export const BUILD_TIMEOUT_MS = 600_000;

const builds = new Map();

/** Gives the release's `root` folder, its `cli`, and `load` for one of its modules. It is built once in a process. */
export function buildOf(version) {
  if (!builds.has(version)) builds.set(version, build(version, RELEASES[version]));
  return builds.get(version);
}

async function build(version, commit) {
  const { status, stderr } = await run('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT });
  if (status !== 0) {
    throw new Error(
      `Release ${version} is commit ${commit}, which git can't find here (${stderr.trim() || status}). ` +
        'Run the tests in a clone with its whole history; `git fetch --unshallow` completes a shallow one.',
    );
  }
  const root = mkdtempSync(join(tmpdir(), 'tuplegrid-release-'));
  process.on('exit', () => rmSync(root, { recursive: true, force: true }));
  await output('git', ['archive', '--output', join(root, 'release.tar'), commit], { cwd: ROOT });
  await output('tar', ['-xf', 'release.tar'], { cwd: root });
  const flags = ['--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
  await output('npm', ['ci', ...flags], { cwd: root });
  await output('npm', ['run', 'build'], { cwd: root });
  return {
    root,
    cli: join(root, 'dist/src/cli/main.js'),
    load: (path) => import(pathToFileURL(join(root, 'dist/src', path))),
  };
}
