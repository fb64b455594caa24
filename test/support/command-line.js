// Spaces served from the test's own process, and the real `tuplegrid` command pointed at them.
import { expect } from 'chai';
import { connect, serve } from 'tuplegrid';
import { parseJson } from '../../dist/src/json/values.js';
import { CLI, freePorts, startProgram } from './processes.js';

/** `options(index)` gives more of each node's options. `space` is a client's handle. */
export async function servedSpace(partitions = 1, options = () => ({})) {
  const peers = (await freePorts(partitions)).map((port) => `ws://127.0.0.1:${port}`);
  const nodes = await Promise.all(
    peers.map((_, partition) => serve({ partition, peers, ...options(partition) })),
  );
  const space = await connect(peers[0], { token: options(0).token });
  return {
    url: peers[0],
    urls: peers,
    space,
    start: (...args) => startCommand(peers[0], args),
    run: (...args) => runCommand(peers[0], args),
    feed: (input, ...args) => runCommand(peers[0], args, input),
    stop: () => space.close().then(() => Promise.all(nodes.map((node) => node.close()))),
  };
}

export const startCommand = (url, args) => startProgram([CLI, ...args, '--url', url]);

/** Gives `{ status, stdout, stderr, values }`, where `values` are the lines of stdout, parsed. */
export function runCommand(url, args, input = '') {
  const program = startCommand(url, args);
  program.child.stdin.on('error', () => {}).end(input);
  return ending(program);
}

/** Call it before the program has printed anything. */
export async function ending({ child, exited, stderr }) {
  const chunks = [];
  child.stdout.on('data', (chunk) => chunks.push(chunk));
  const { code } = await exited;
  expect(stderr(), 'a stack trace').to.not.include('    at ');
  const stdout = Buffer.concat(chunks).toString();
  const values = stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => parseJson(line));
  return { status: code, stdout, stderr: stderr(), values };
}

/** Expects the command to succeed, and gives its values. */
export async function succeeds(command) {
  const { status, stderr, values } = await command;
  expect(status, stderr).to.equal(0);
  return values;
}

export async function fails(command, status, message) {
  const result = await command;
  expect(result.stderr).to.include(message);
  expect(result.status, result.stderr).to.equal(status);
  return result;
}

/** One of each thing that plain JSON would lose or mistake. */
export const AWKWARD = {
  big: -(2n ** 80n),
  small: 1n,
  double: 2 ** 60,
  when: new Date('1969-12-31T23:59:59.999Z'),
  bytes: new Uint8Array([0, 255, 10]),
  odd: [NaN, -Infinity, null, { $date: 'text' }],
  text: 'two\nlines \u2028 \x9b 😀 12345678901234567890',
};
