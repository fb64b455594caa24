import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'chai';
import { ROOT, output, scratchFolder } from '../support/commands.js';
import { itWorksWhenInstalled, manifest } from '../support/installed-package.js';
import { followLinks } from './links.js';

describe('the package, installed from npm pack', function () {
  this.timeout(120_000);
  let project;
  let packed;
  before(async () => {
    project = await scratchFolder();
    const pack = [
      'pack',
      '--json',
      '--ignore-scripts',
      '--foreground-scripts=false',
      `--pack-destination=${project.path}`,
    ];
    [packed] = JSON.parse(await output('npm', pack, { cwd: ROOT }));
    // The dependencies that it declares, and no others, are linked from the checkout, so that no network is needed.
    const linked = Object.keys(manifest.dependencies).map((name) => [
      name,
      `file:${join(ROOT, 'node_modules', name)}`,
    ]);
    const dependencies = { ...Object.fromEntries(linked), tuplegrid: `file:${packed.filename}` };
    await writeFile(join(project.path, 'package.json'), JSON.stringify({ private: true, dependencies }));
    await output('npm', ['install', '--offline', '--ignore-scripts', '--install-links=false', '--no-audit'], {
      cwd: project.path,
    });
  });
  after(() => project?.stop());

  it('holds every entry point and the manual, and neither the demonstration nor the tests', () => {
    const paths = packed.files.map(({ path }) => path);
    const targets = JSON.stringify([manifest.exports, manifest.bin]).match(/dist\/[^"]+/g);
    expect(paths).to.include.members(targets);
    const others = paths.filter((path) => !/^dist\/(src\/(?!demo)|client\/|space\/)/.test(path));
    // The manual is what the README leads to. That includes the anomaly scripts, which one page offers as examples.
    const { reached } = followLinks(join(project.path, 'node_modules/tuplegrid'));
    const manual = reached.filter((path) => /^(docs|test\/isolation\/anomalies)\//.test(path));
    expect(others.filter((path) => !/^(README|LICENSE|package\.json)/.test(path))).to.have.members(manual);
  });

  itWorksWhenInstalled(() => project.path);
});
