// What must hold in a project that has installed the package, however it did that.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'chai';
import { followLinks } from '../packaging/links.js';
import { ROOT, output, run } from './commands.js';
import { owning } from './concurrently.js';
import { startProgram } from './processes.js';

export const manifest = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'));
const [, EXAMPLE] = /```(?:js|ts)\n(.*?)```/s.exec(await readFile(join(ROOT, 'README.md'), 'utf8'));

const MISUSE = `import { defineType, type Space } from 'tuplegrid/client';
declare const space: Space;
await space.read(defineType<{ id: string }>('Thing', { id: 'id' }), { id: 1 });
`;

/** The sources would nearly double the package, so the architecture page's links to them work only in a clone. */
const isToSource = ({ page, link }) =>
  page === 'docs/architecture.md' && /^\.\.\/((src|client|space)\/[\w/.-]+\.ts|lint\/floors\.js)$/.test(link);

/** `folder()` gives the project's path. */
export function itWorksWhenInstalled(folder) {
  const node = (...args) => output(process.execPath, args, { cwd: folder() });
  const write = (name, text) => writeFile(join(folder(), name), text);

  it("runs the README's first example", async () => {
    await write('bank.mjs', EXAMPLE);
    expect(await node('bank.mjs')).to.equal("[ { id: 'a', balance: 70 }, { id: 'b', balance: 30 } ]\n");
  });

  it('type-checks that example and its own declarations strictly, and catches a wrong template', async () => {
    await write('bank.mts', EXAMPLE);
    await write('misuse.mts', MISUSE);
    const compilerOptions = {
      strict: true,
      module: 'NodeNext',
      target: 'ES2022',
      skipLibCheck: false,
      types: [],
      noEmit: true,
    };
    await write('tsconfig.json', JSON.stringify({ compilerOptions }));
    const { stdout } = await run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')], {
      cwd: folder(),
    });
    expect(stdout.match(/^\S+\(\d+/gm), stdout).to.deep.equal(['misuse.mts(3']);
  });

  it('has what its README links to, and what those pages link to in turn', () => {
    const { reached, broken } = followLinks(join(folder(), 'node_modules/tuplegrid'));
    expect(broken.filter((link) => !isToSource(link))).to.deep.equal([]);
    expect(reached).to.include.members(['docs/tutorial.md', 'docs/console.png', 'docs/examples/stock.js']);
  });

  it('gives the same exports to require and to import', async () => {
    await write(
      'load.cjs',
      `const { openSpace, SpaceError } = require('tuplegrid');
       import('tuplegrid/client').then(async (client) => {
         const space = await openSpace({ partitions: 2 });
         console.log(space.partitions, client.SpaceError === SpaceError, 'openSpace' in client);
         await space.close();
       });`,
    );
    expect(await node('load.cjs')).to.equal('2 true false\n');
  });

  it('has the tuplegrid command', () =>
    owning(async (own) => {
      const command = join(folder(), 'node_modules/.bin/tuplegrid');
      expect(await output(command, ['--version'])).to.equal(`${manifest.version}\n`);
      const dev = own(startProgram([command, 'dev', '--partitions=1', '--port=0']));
      const url = (await dev.nextLine()).replace('listening ', '');
      const { partitions } = JSON.parse(await output(command, ['status', '--url', url, '--json']));
      expect(partitions).to.deep.equal([{ index: 0, primary: url, backups: [], entries: 0 }]);
      expect(await dev.stop('SIGTERM')).to.deep.equal({ code: 0, signal: null });
    }));
}
