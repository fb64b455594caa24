// These install from the npm registry, as a user would.
import { cp, mkdir, writeFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { ROOT, output, scratchFolder } from '../support/commands.js';
import { itWorksWhenInstalled } from '../support/installed-package.js';

const env = { npm_config_prefer_offline: 'true', npm_config_audit: 'false', NODE_ENV: 'production' };

describe('the package, from its git repository', function () {
  this.timeout(300_000);
  let scratch;
  const at = (name) => join(scratch.path, name);
  before(async () => {
    scratch = await scratchFolder();
    // A repository of the files as they are now, committed or not.
    const filter = (path) => !['.git', 'node_modules', 'dist'].includes(relative(ROOT, path));
    await cp(ROOT, at('repository'), { recursive: true, filter });
    const git = (...args) => output('git', args, { cwd: at('repository') });
    await git('init');
    await git('add', '--all');
    await git(
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.invalid',
      'commit',
      '--no-gpg-sign',
      '-m',
      'All',
    );
  });
  after(() => scratch?.stop());

  it('installs, builds and settles orders with npm start alone, in a fresh clone', async () => {
    await output('git', ['clone', at('repository'), at('clone')]);
    expect(await output('npm', ['start'], { cwd: at('clone'), env })).to.include('Audit passed');
  });

  describe('installed by URL', () => {
    before(async () => {
      await mkdir(at('project'));
      await writeFile(at('project/package.json'), '{ "private": true }');
      await output('npm', ['install', `git+${pathToFileURL(at('repository'))}`], { cwd: at('project'), env });
    });
    itWorksWhenInstalled(() => at('project'));
  });
});
