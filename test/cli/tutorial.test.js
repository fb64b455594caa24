// Follows docs/tutorial.md from its first step to its last, so that the page can't drift from the product.
//
// A `js` block is saved under the name in its first line. A `sh` block is run, and must print its `#>` lines.
// One that starts with `# Terminal N` is left running, until a later one for that terminal says to press Ctrl-C.
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { mkdir, symlink, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import { ROOT, scratchFolder } from '../support/commands.js';
import { manifest } from '../support/installed-package.js';
import { CLI, startProgram } from '../support/processes.js';

const [INTRODUCTION, ...STEPS] = readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8').split(/^## /m);
const blocksOf = (text) => [...text.matchAll(/^```(\w*)\n(.*?)^```/gms)];
const withoutPid = (line) => line.replace(/pid \d+$/, 'pid');

/** The first of `count` free ports in a row, as `tuplegrid dev` needs. They are below the range that the system hands out. */
async function freeRunOfPorts(count) {
  for (let tries = 0; tries < 100; tries++) {
    const first = randomInt(10_000, 32_000);
    const servers = Array.from({ length: count }, (_, i) => createServer().listen(first + i, '127.0.0.1'));
    const free = await Promise.all(servers.map((server) => once(server, 'listening').catch(() => false)));
    await Promise.all(servers.map((server) => new Promise((resolve) => server.close(resolve))));
    if (free.every(Boolean)) return first;
  }
  throw new Error('no free run of ports was found');
}

describe('the tutorial', () => {
  const programs = [];
  const terminals = new Map();
  let folder;
  let port;
  let followed = 0;

  before(async () => {
    folder = await scratchFolder();
    port = await freeRunOfPorts(4);
    // This stands in for the page's `npm install`; test/packaging/tarball.test.js covers a real one.
    await mkdir(join(folder.path, 'node_modules'));
    await symlink(ROOT, join(folder.path, 'node_modules/tuplegrid'));
  });
  after(async () => {
    await Promise.all(programs.map((program) => program.stop()));
    await folder?.stop();
  });

  /** `exec` makes the command itself the child, so that a signal reaches it. */
  function start(command) {
    const line = command.replace(/^npx tuplegrid /, 'node "$CLI" ').replace(/^node /, '"$NODE" ');
    const env = {
      NODE: process.execPath,
      CLI,
      PATH: process.env.PATH,
      TUPLEGRID_PORT: String(port),
      TUPLEGRID_URL: `ws://127.0.0.1:${port}`,
    };
    programs.push(startProgram(['-c', `exec ${line}`], { command: 'sh', cwd: folder.path, env }));
    return programs.at(-1);
  }

  async function expectSuccess(program, what) {
    expect(await program.exited, `${what}\n${program.stderr()}`).to.deep.equal({ code: 0, signal: null });
  }

  async function pressCtrlC(terminal) {
    const program = terminals.get(terminal);
    terminals.delete(terminal);
    program.stop('SIGINT');
    await expectSuccess(program, `Ctrl-C in terminal ${terminal}`);
  }

  async function type(block) {
    const [, terminal, interrupt] = /^# Terminal (\d)(: press Ctrl-C)?/.exec(block) ?? [];
    if (interrupt) await pressCtrlC(terminal);
    for (const [, command, shown] of block.matchAll(/^([^#\n].*)\n((?:#> .*\n)*)/gm)) {
      const expected = shown.replace(/^#> /gm, '');
      const program = start(command);
      if (terminal) {
        expect(terminals.has(terminal), `terminal ${terminal} is busy`).to.equal(false);
        terminals.set(terminal, program);
        for (const line of expected.split('\n').slice(0, -1))
          expect(withoutPid(await program.nextLine()), command).to.equal(withoutPid(line));
      } else {
        let printed = '';
        program.child.stdout.on('data', (chunk) => (printed += chunk));
        await expectSuccess(program, command);
        expect(printed, command).to.equal(expected);
      }
    }
  }

  it('installs the tarball of this version, and runs nothing else before its first step', () => {
    expect(blocksOf(INTRODUCTION).map(([, , block]) => block)).to.deep.equal([
      `npm init -y\nnpm install ./${manifest.name}-${manifest.version}.tgz\n`,
    ]);
  });

  const steps = STEPS.filter((step) => blocksOf(step).length > 0);
  it('has five steps', () => expect(steps).to.have.length(5));

  steps.forEach((step, index) => {
    it(`prints what it says in step ${step.split('\n', 1)[0]}`, async function () {
      if (followed < index) this.skip(); // Each step needs the ones before it.
      for (const [, language, text] of blocksOf(step)) {
        const block = text.replace(/(?<=127\.0\.0\.1:)742(\d)/g, (_, offset) => port + Number(offset));
        expect(language).to.be.oneOf(['js', 'sh']);
        if (language === 'sh') await type(block);
        else await writeFile(join(folder.path, /^\/\/ ([\w-]+\.mjs)\n/.exec(block)[1]), block);
      }
      if (++followed === steps.length) for (const terminal of ['2', '1']) await pressCtrlC(terminal);
    });
  });
});
