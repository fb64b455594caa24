// Data directories: making, copying and comparing them, and reading their files as docs/durability.md describes them.
import { cpSync, mkdtempSync, readFileSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { expect } from 'chai';
import { until } from '../../support/waiting.js';

let root;

/** It is removed when this process ends. */
export function newDirectory() {
  if (!root) {
    root = mkdtempSync(join(tmpdir(), 'tuplegrid-storage-'));
    process.on('exit', () => rmSync(root, { recursive: true, force: true }));
  }
  return mkdtempSync(join(root, 'data-'));
}

/** Of a directory whose owner is at rest, this is what a kill -9 would leave. */
export function copyOf(directory) {
  const copy = newDirectory();
  cpSync(directory, copy, { recursive: true });
  return copy;
}

export function contentsOf(directory) {
  return Object.fromEntries(
    readdirSync(directory).map((name) => [name, readFileSync(join(directory, name), 'hex')]),
  );
}

export function bytesIn(directory) {
  const sizeOf = (name) => statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(directory).reduce((sum, name) => sum + sizeOf(name), 0);
}

/** A partition's logs or snapshots, oldest first. */
export function filesOf(directory, kind, partition = 0) {
  const names = readdirSync(directory).filter(
    (name) => name.startsWith(`p${partition}-`) && name.endsWith(`.${kind}`),
  );
  return names.sort().map((name) => join(directory, name));
}

/** The format that a manifest, a log or a snapshot claims. */
export function formatOf(path) {
  const bytes = readFileSync(path);
  return path.endsWith('.json') ? JSON.parse(bytes).format : bytes.readUInt32LE(8);
}

/** The frames of an undamaged file, the one with its header first. */
export function framesOf(path, format = 2) {
  const bytes = readFileSync(path);
  expect(bytes.toString('latin1', 0, 8)).to.equal('TUPLEGRD');
  expect(bytes.readUInt32LE(8)).to.equal(format);
  const frames = [];
  for (let start = 16; start < bytes.length; start = frames.at(-1).end) {
    const header = bytes.subarray(start, start + 32);
    const end = start + 32 + header.readUInt32LE(4);
    const payload = bytes.subarray(start + 32, end);
    expect(header.toString('hex', 0, 3)).to.equal('f75447');
    expect(header.readUInt32LE(24)).to.equal(payload.length > 0 ? crc32(payload) : 0);
    expect(header.readUInt32LE(28)).to.equal(crc32(header.subarray(0, 28), bytes.readUInt32LE(12)));
    const [number, synced] = [header.readUIntLE(12, 6), header.readUIntLE(18, 6)];
    frames.push({ start, end, kind: header.toString('latin1', 3, 4), number, synced, payload });
  }
  return frames;
}

/** Waits until each log is empty or ends in a mark. It then does no I/O before the next change. */
export function atRest(directory, partitions = 1) {
  const isMarked = (_, partition) => {
    const frames = framesOf(filesOf(directory, 'log', partition).at(-1));
    return frames.length === 1 || frames.at(-1).payload.length === 0;
  };
  return until(() => Array.from({ length: partitions }, isMarked).every(Boolean), 'the logs to be marked');
}
