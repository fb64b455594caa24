import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { spawn } from 'node:child_process';
import { connect as connectTcp } from 'node:net';
import { expect } from 'chai';
import { connect, defineType } from 'tuplegrid';
import { WebSocket } from 'ws';
import { scratchFolder, tuplegrid } from '../support/commands.js';
import { concurrently } from '../support/concurrently.js';
import { manifest } from '../support/installed-package.js';
import { CLI, freePorts, startCluster, startDaemon, startServer } from '../support/processes.js';
import { rejection, until } from '../support/waiting.js';

const Thing = defineType('Thing', { id: 'id' });
const TOKEN = 'the-secret-of-this-cluster';

/** Every whole line must be JSON. */
const linesOf = (daemon, msg) =>
  daemon
    .stderr()
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line))
    .filter((line) => line.msg === msg);

const logged = (daemon, msg, matches = () => true) =>
  until(() => linesOf(daemon, msg).find(matches), `the line "${msg}" that fits ${matches}`);

async function sendRaw({ url }, text) {
  const socket = connectTcp(Number(new URL(url).port), '127.0.0.1');
  await once(socket.end(text).resume(), 'close');
}

describe("a node's log", () =>
  concurrently(
    {
      async 'tells of its start, of what it recovered, and of each change to a type'(own) {
        const { path } = own(await scratchFolder());
        const node = own(await startServer('--data', path, '--token', TOKEN));
        for (const type of [Thing, Thing, defineType('Thing', { id: 'id', indexes: [{ on: 'colour' }] })]) {
          await own(await connect(node.url, { token: TOKEN })).writeMultiple(type, [{ id: 1 }, { id: 2 }]);
        }
        await node.stop('SIGKILL');
        expect(linesOf(node, 'defined a type').map(({ type }) => type)).to.deep.equal(['Thing']);
        const changes = linesOf(node, 'changed a type');
        expect(
          changes.map(({ earlier, definition }) => [earlier.indexes.length, definition.indexes.length]),
        ).to.deep.equal([[0, 1]]);

        const again = own(await node.restart());
        expect(await logged(again, 'started')).to.include({
          version: manifest.version,
          node: process.version,
          role: 'single',
          directory: path,
          url: node.url,
        });
        expect(await logged(again, 'recovered its data')).to.include({ types: 1, entries: 2, prepared: 0 });
        expect(again.stderr()).not.to.include('a type').and.not.to.include(TOKEN);
      },

      async 'tells of a peer that has gone, on a partition and on a manager'(own) {
        const { urls, nodes, managers } = own(await startCluster({ partitions: 2, managers: 1 }));
        expect(await logged(nodes[1], 'started')).to.include({ role: 'fixed', partition: 1, partitions: 2 });
        expect(await logged(managers[0], 'started')).to.include({
          role: 'manager',
          version: manifest.version,
        });
        await nodes[1].stop();
        await fetch(`${urls[0].replace('ws', 'http')}/v1/cluster`);
        for (const daemon of [nodes[0], managers[0]])
          await logged(
            daemon,
            'a peer is out of reach',
            ({ error }) => error.includes(urls[1]) && error.includes('--peers'),
          );
      },

      async 'tells of a peer that has another token'(own) {
        const peers = (await freePorts(2)).map((port) => `ws://127.0.0.1:${port}`);
        const start = (at) =>
          startDaemon(['serve', `--partition=${at}`, `--peers=${peers}`, `--token=${TOKEN}${at}`]);
        own(await start(0));
        expect(await logged(own(await start(1)), 'a peer refuses this node')).to.include({
          level: 50,
          code: 'UNAUTHORIZED',
        });
      },

      async 'tells of each kind of bad client'(own) {
        const node = own(await startServer('--token', TOKEN, '--limits', 'types=1'));
        await sendRaw(node, 'not HTTP\r\n\r\n');
        await logged(node, 'a connection failed', ({ error }) => error.startsWith('HPE_'));
        await sendRaw(
          node,
          'GET / HTTP/1.1\r\nHost: localhost\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n',
        );
        await logged(node, 'refused a connection', ({ error }) => error.includes('WebSocket upgrade'));
        await once(new WebSocket(node.url, { origin: 'http://localhost:1' }), 'error');
        await logged(node, 'refused a connection', ({ error }) => error.includes('localhost:1'));
        await fetch(`${node.url.replace('ws', 'http')}/v1/types`);
        expect(await logged(node, 'an HTTP request failed')).to.include({
          status: 401,
          address: '127.0.0.1',
        });
        const space = own(await connect(node.url, { token: TOKEN }));
        await space.count(Thing, {});
        await rejection(space.count(defineType('Another', { id: 'id' }), {}), 'LIMIT_EXCEEDED');
        expect(await logged(node, 'refused a request')).to.include({ code: 'LIMIT_EXCEEDED' });
      },

      async 'counts repeated lines in place of writing them, up to its exit'(own) {
        const node = own(await startServer('--token', TOKEN));
        await Promise.all(Array.from({ length: 100 }, () => rejection(connect(node.url), 'UNAUTHORIZED')));
        await node.stop('SIGTERM');
        const lines = linesOf(node, 'refused a connection');
        expect(lines.length).to.be.below(20);
        expect(lines.reduce((sum, { suppressed = 1 }) => sum + suppressed, 0)).to.equal(100);
      },

      async "doesn't stop the node when it can't be written"(own) {
        const [[port], full] = [await freePorts(1), openSync('/dev/full', 'w')];
        const child = spawn(process.execPath, [CLI, 'serve', `--port=${port}`], {
          stdio: ['ignore', 'pipe', full],
        });
        closeSync(full);
        own({ stop: () => child.kill('SIGKILL') });
        await Promise.race([once(child.stdout, 'data'), once(child, 'exit')]);
        expect(await own(await connect(`ws://127.0.0.1:${port}`)).count(Thing, {})).to.equal(0);
        child.kill('SIGTERM');
        expect(await once(child, 'exit')).to.deep.equal([0, null]);
      },
    },
    3,
  ));

describe('a command that reaches no node', () => {
  for (const command of [['status'], ['count', 'Thing'], ['manager'], ['promote', '--accept-loss']]) {
    it(`names the URL and --url: ${command[0]}`, async () => {
      const url = `ws://127.0.0.1:${await freePorts(1)}/grid/`;
      const { stderr } = await tuplegrid([...command, `--url=${url}`]);
      expect(stderr).to.include(`Can't reach ${url}:`).and.include('comes from --url');
    });
  }
});
