// Makes the real disk of one directory fail or stall, under a space that was opened in the usual way.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { NodeDisk } from '../../../dist/space/log/node-disk.js';
import { until } from '../../support/waiting.js';
import { filesOf } from './directories.js';

const byDirectory = new Map();
const faultsOf = (disk) => byDirectory.get(disk.pathOf(''));
const real = Object.getOwnPropertyDescriptors(NodeDisk.prototype);

NodeDisk.prototype.open = async function (name, size) {
  const faults = faultsOf(this);
  await faults?.pass('open', name);
  const file = await real.open.value.call(this, name, size);
  if (!faults) return file;
  return {
    append(chunks) {
      const error = chunks.length > 0 && faults.errorFor('append', name);
      // All but the last byte: in a group, the earlier batches are whole.
      file.append(error ? [Buffer.concat(chunks).subarray(0, -1)] : chunks);
      if (error) throw error;
    },
    sync: () => faults.pass('sync', name).then(() => file.sync()),
    close: () => file.close(),
  };
};

for (const operation of ['rewrite', 'rename', 'remove', 'syncDirectory']) {
  NodeDisk.prototype[operation] = async function (...args) {
    await faultsOf(this)?.pass(operation, args[0] ?? '');
    return real[operation].value.apply(this, args);
  };
}

export class Faults {
  /** Called before each operation, with its name and the file's. It may give an error for it to fail with. */
  before = () => undefined;
  #failures = [];
  #holds = new Set();

  /** Make it before the space is opened. */
  constructor(directory) {
    byDirectory.set(join(directory), this);
  }

  /** Fails an operation on the files that match, `times` times or until `mend`. */
  fail(operation, files, times = Infinity) {
    this.#failures.push({ operation, files, times });
  }

  mend() {
    this.#failures = [];
  }

  /** Stalls an operation on the files that match. `reached` resolves at the first. */
  hold(operation, files) {
    const hold = { operation, files };
    const reached = new Promise((resolve) => (hold.reach = resolve));
    let resume;
    hold.released = new Promise((resolve) => (resume = resolve));
    this.#holds.add(hold);
    const release = () => (this.#holds.delete(hold), resume());
    return { reached, release, stop: release };
  }

  errorFor(operation, name) {
    const failure = this.#failures.find(
      (one) => one.operation === operation && one.files.test(name) && one.times > 0,
    );
    if (!failure) return this.before(operation, name);
    failure.times--;
    return new Error(operation === 'append' ? 'ENOSPC: no space left on device' : 'EIO: i/o error');
  }

  async pass(operation, name) {
    for (const hold of this.#holds) {
      if (hold.operation !== operation || !hold.files.test(name)) continue;
      hold.reach();
      await hold.released;
    }
    const error = this.errorFor(operation, name);
    if (error) throw error;
  }
}

/** Calls `then` once, when a partition begins to sync a log that has `text` in it. */
export function whenLogged(faults, directory, partition, text, then) {
  faults.before = (operation, name) => {
    const log = filesOf(directory, 'log', partition).at(-1);
    if (operation !== 'sync' || log !== join(directory, name) || !readFileSync(log).includes(text)) return;
    faults.before = () => undefined;
    then();
  };
}

/** Repeats a change for as long as it fails with STORAGE_ERROR. */
export function untilAccepted(change) {
  const attempt = () =>
    change().then(
      () => true,
      (error) => void expect(error.code, error.message).to.equal('STORAGE_ERROR'),
    );
  return until(attempt, 'changes to be taken again', 40_000);
}

/** Collects the warnings of embedded spaces, in place of printing them, while the enclosing suite runs. */
export function collectWarnings() {
  const warnings = [];
  const emitWarning = process.emitWarning;
  before(() => (process.emitWarning = (text) => warnings.push(String(text))));
  after(() => (process.emitWarning = emitWarning));
  return warnings;
}
