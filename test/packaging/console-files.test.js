import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'chai';
import { ROOT, output } from '../support/commands.js';

describe('the packed package', () => {
  it("has all the console's files", async () => {
    const pack = ['pack', '--json', '--dry-run', '--ignore-scripts', '--foreground-scripts=false'];
    const [{ files }] = JSON.parse(await output('npm', pack, { cwd: ROOT }));
    const sources = await readdir(join(ROOT, 'src/console'), { recursive: true });
    const built = sources
      .filter((path) => /\.(ts|html|css|svg)$/.test(path))
      .map((path) => `dist/src/console/${path.replaceAll('\\', '/').replace(/\.ts$/, '.js')}`);
    expect(built).to.include('dist/src/console/static/index.html');
    expect(files.map(({ path }) => path)).to.include.members(built);
  }).timeout(120_000);
});
