import { expect } from 'chai';
import { serve } from 'tuplegrid';
import { tuplegrid } from '../support/commands.js';
import { concurrently, owning } from '../support/concurrently.js';
import { freePorts } from '../support/processes.js';

describe('the tuplegrid command', () => {
  it('lists its commands', async () => {
    const { status, stdout } = await tuplegrid(['--help']);
    expect(status).to.equal(0);
    for (const command of ['serve', 'manager', 'dev', 'status']) expect(stdout).to.include(`\n  ${command} `);
  });

  it("shows which partition doesn't answer, and fails", () =>
    owning(async (own) => {
      const peers = (await freePorts(2)).map((port) => `ws://127.0.0.1:${port}`);
      own(await serve({ partition: 0, peers }));
      const { status, stdout, stderr } = await tuplegrid(['status', '--url', peers[0], '--json']);
      expect(JSON.parse(stdout).partitions).to.deep.equal([
        { index: 0, primary: peers[0], backups: [], entries: 0 },
        { index: 1, primary: null, backups: [], entries: null },
      ]);
      expect(status).to.equal(1);
      expect(stderr).to.include(`Partition 1: Can't reach ${peers[1]}`);
    }));

  const MISTAKES = {
    frobnicate: 'unknown command',
    status: '--url',
    'status --url 127.0.0.1:1': 'is not a URL like',
    'status --url NOBODY': "Can't reach",
    'manager --url NOBODY': "Can't reach",
    'manager --url NOBODY --port 70000': 'from 0 to 65535',
    'dev --port 0 --partitions 0': 'from 1 to 64',
    'dev --port 0 --partitions three': 'whole number',
    'dev --port 65534': 'needs 4 ports',
    'serve --port 0 --partition 1': 'needs peers',
  };
  const refuses = (line, message) => async () => {
    const [port] = await freePorts(1);
    const { status, stdout, stderr } = await tuplegrid(
      line.replace('NOBODY', `ws://127.0.0.1:${port}`).split(' '),
    );
    expect([status, stdout]).to.deep.equal([1, '']);
    expect(stderr).to.include(message).and.not.include('    at ');
  };
  describe('refuses, with a message and no stack,', () =>
    concurrently(
      Object.fromEntries(Object.entries(MISTAKES).map(([line, message]) => [line, refuses(line, message)])),
      2,
    ));
});
